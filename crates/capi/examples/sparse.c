/* Recovers a signal from its differences and its first sample: CSR, a reusable solver, a callback and the stages. */
#include <inttypes.h>
#include <math.h>
#include <rbskm.h>
#include <stdio.h>

enum { N = 50, ENTRIES = 2 * N - 1 };

static int count_calls(void *context, const rbskm_progress *progress) {
    ++*(int *)context;
    return progress->seconds > 60; /* Anything but 0 cancels the solve. */
}

static bool recover(rbskm_solver *solver, double frequency, rbskm_error **error) {
    double b[N] = {1}, x[N], worst = 0;
    for (int i = 1; i < N; i++) b[i] = cos(frequency * i) - cos(frequency * (i - 1));

    rbskm_report *report;
    if (rbskm_solver_solve(solver, b, x, &report, error)) return false;
    rbskm_status status = rbskm_report_status(report);
    for (int j = 0; j < N; j++) worst = fmax(worst, fabs(x[j] - cos(frequency * j)));
    printf("%s, largest error %.1e\n", rbskm_status_name(status), worst);
    for (int64_t k = 0; k < rbskm_report_stage_count(report); k++) {
        const rbskm_stage *stage = rbskm_report_stage(report, k);
        printf("  %s (%s): %" PRId64 " steps\n", stage->kind, stage->projector, stage->iterations);
    }
    if (!rbskm_status_is_solved(status)) puts(rbskm_report_advice(report));
    rbskm_report_free(report);
    return rbskm_status_is_solved(status) && worst < 1e-7;
}

int main(void) {
    int32_t starts[N + 1] = {0, 1}, columns[ENTRIES] = {0};
    double values[ENTRIES] = {1};
    for (int i = 1; i < N; i++) {
        columns[2 * i - 1] = i - 1, values[2 * i - 1] = -1;
        columns[2 * i] = i, values[2 * i] = 1;
        starts[i + 1] = 2 * i + 1;
    }

    rbskm_settings *settings = rbskm_settings_new();
    rbskm_settings_set_tol(settings, 1e-10);
    rbskm_settings_set_threads(settings, 1);

    int calls = 0;
    rbskm_matrix *a = NULL;
    rbskm_solver *solver = NULL;
    rbskm_error *error = NULL;
    bool right = !rbskm_matrix_csr(RBSKM_F64, N, N, ENTRIES, RBSKM_INDEX_32, starts, columns, values, &a, &error) &&
                 !rbskm_solver_new(a, settings, &solver, &error) &&
                 !rbskm_solver_set_callback(solver, count_calls, &calls, &error) &&
                 recover(solver, 0.1, &error) && recover(solver, 0.7, &error);
    if (error) fprintf(stderr, "%s\n", rbskm_error_message(error));
    printf("rbskm %s called the callback %d times\n", rbskm_version(), calls);

    rbskm_error_free(error);
    rbskm_solver_free(solver);
    rbskm_matrix_free(a);
    rbskm_settings_free(settings);
    return !right;
}
