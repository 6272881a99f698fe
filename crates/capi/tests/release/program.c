/* A program written for release 0.1.0, whose header is beside it. It calls every function of that release. */
#include <math.h>
#include <rbskm.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(holds) check(holds, #holds, __LINE__)
#define OK(call) CHECK((call) == RBSKM_OK)

static const double BY_ROWS[] = {1, 0, 0, 2, 1, 1}, BY_COLUMNS[] = {1, 0, 1, 0, 2, 1}, B[] = {1, 4, 3};

static void check(bool holds, const char *what, int line) {
    if (holds) return;
    fprintf(stderr, "the release's program, line %d: %s\n", line, what);
    exit(1);
}

static bool near(const double *x, double first, double second) { return hypot(x[0] - first, x[1] - second) < 1e-6; }

static rbskm_matrix *dense(void) {
    rbskm_matrix *a;
    OK(rbskm_matrix_row_major(RBSKM_F64, 3, 2, 2, BY_ROWS, &a, NULL));
    return a;
}

/* Whether the answer for B is (first, second). Frees the matrix and the settings. */
static bool gives(rbskm_matrix *a, rbskm_settings *settings, double first, double second) {
    double x[2];
    rbskm_report *report;
    OK(rbskm_solve(a, settings, B, x, &report, NULL));
    bool is_solved = rbskm_status_is_solved(rbskm_report_status(report));
    rbskm_report_free(report);
    rbskm_settings_free(settings);
    rbskm_matrix_free(a);
    return is_solved && near(x, first, second);
}

static int give_row(void *failure, int64_t i, rbskm_row *row) {
    if (failure) return rbskm_row_fail(row, failure);
    return rbskm_row_push(row, RBSKM_F64, 2, RBSKM_INDEX_32, NULL, BY_ROWS + 2 * i);
}

static int count_steps(void *steps, const rbskm_progress *progress) {
    *(int64_t *)steps = progress->iteration;
    return 0;
}

static void matrices(void) {
    const int32_t row_starts[] = {0, 1, 2, 4}, columns[] = {0, 1, 0, 1};
    const int64_t column_starts[] = {1, 3, 5}, rows[] = {1, 3, 2, 3};
    const double row_entries[] = {1, 2, 1, 1}, column_entries[] = {1, 1, 2, 1};
    rbskm_matrix *a;
    CHECK(gives(dense(), NULL, 1, 2));
    OK(rbskm_matrix_col_major(RBSKM_F64, 3, 2, 3, BY_COLUMNS, &a, NULL));
    CHECK(gives(a, NULL, 1, 2));
    OK(rbskm_matrix_csr(RBSKM_F64, 3, 2, 4, RBSKM_INDEX_32, row_starts, columns, row_entries, &a, NULL));
    CHECK(gives(a, NULL, 1, 2));
    OK(rbskm_matrix_csc(RBSKM_F64, 3, 2, 4, RBSKM_INDEX_64_ONE_BASED, column_starts, rows, column_entries, &a, NULL));
    CHECK(gives(a, NULL, 1, 2));
    OK(rbskm_matrix_from_rows(RBSKM_F64, 3, 2, give_row, NULL, &a, NULL));
    CHECK(gives(a, NULL, 1, 2));
}

static void complex_sides(void) {
    const double b[] = {0, 1, 0, 4, 0, 3};
    double x[4];
    rbskm_report *report;
    rbskm_matrix *a = dense();
    OK(rbskm_matrix_into_complex(a, NULL));
    OK(rbskm_solve(a, NULL, b, x, &report, NULL));
    CHECK(near(x, 0, 1) && near(x + 2, 0, 2));
    rbskm_report_free(report);
    rbskm_matrix_free(a);
}

static void problems(void) {
    rbskm_settings *settings = rbskm_settings_new();
    OK(rbskm_settings_set_ridge(settings, 2));
    CHECK(gives(dense(), settings, 17.0 / 27, 40.0 / 27));

    settings = rbskm_settings_new();
    OK(rbskm_settings_set_lower(settings, 0));
    OK(rbskm_settings_set_upper(settings, 1.5));
    CHECK(gives(dense(), settings, 1.25, 1.5));

    settings = rbskm_settings_new();
    OK(rbskm_settings_set_lower_each(settings, 2, (double[]){0, 3}));
    OK(rbskm_settings_set_upper_each(settings, 2, (double[]){9, 9}));
    CHECK(gives(dense(), settings, 0.5, 3));

    settings = rbskm_settings_new();
    OK(rbskm_settings_set_inequality(settings, true));
    OK(rbskm_settings_set_equalities(settings, 2));
    CHECK(gives(dense(), settings, 1, 2));
}

static void projectors(void) {
    rbskm_settings *settings = rbskm_settings_new();
    OK(rbskm_settings_set_method(settings, "rbskm"));
    OK(rbskm_settings_set_projector(settings, "average"));
    OK(rbskm_settings_set_weights(settings, "row_norm"));
    OK(rbskm_settings_set_step_length(settings, 1));
    OK(rbskm_settings_set_residual_mode(settings, "lazy"));
    OK(rbskm_settings_set_tol(settings, 1e-10));
    OK(rbskm_settings_set_ls_tol(settings, 1e-12));
    OK(rbskm_settings_set_time_limit(settings, 100));
    OK(rbskm_settings_set_seed(settings, 7));
    OK(rbskm_settings_set_memory_limit(settings, 1 << 20));
    OK(rbskm_settings_check(settings, NULL));
    CHECK(gives(dense(), settings, 1, 2));
}

/* Every field of both structs is read, so a change of their layout shows. */
static void the_report(void) {
    const double b[] = {1, 4, 2.5, 1, 4, 2.5};
    double x[4];
    int64_t steps = 0;
    rbskm_solver *solver;
    rbskm_report *reports[2];
    rbskm_matrix *a = dense();
    rbskm_settings *settings = rbskm_settings_new();
    OK(rbskm_settings_set_beta(settings, 3));
    OK(rbskm_settings_set_delta(settings, 1));
    OK(rbskm_settings_set_projector(settings, "cgls"));
    OK(rbskm_settings_set_inner_iter(settings, 3));
    OK(rbskm_settings_set_inner_tol(settings, 1e-12));
    OK(rbskm_settings_set_max_iter(settings, 2));
    OK(rbskm_settings_set_threads(settings, 1));
    OK(rbskm_settings_set_history(settings, true));
    OK(rbskm_solver_new(a, settings, &solver, NULL));
    OK(rbskm_solver_set_callback(solver, count_steps, &steps, NULL));
    OK(rbskm_solver_solve_many(solver, 2, b, NULL, x, reports, NULL));
    CHECK(near(x, 1, 2) && near(x + 2, 1, 2) && steps == 2);

    const rbskm_report *report = reports[1];
    CHECK(rbskm_report_status(report) == RBSKM_STATUS_ITERATION_LIMIT);
    CHECK(!strcmp(rbskm_status_name(rbskm_report_status(report)), "iteration_limit"));
    CHECK(!strcmp(rbskm_report_method(report), "rbskm"));
    CHECK(rbskm_report_iterations(report) == 2 && rbskm_report_threads(report) == 1);
    CHECK(fabs(rbskm_report_relative_residual(report) - 0.5 / sqrt(23.25)) < 1e-12);
    CHECK(fabs(rbskm_report_normal_residual(report) - sqrt(2.0 / 7)) < 1e-12);
    CHECK(rbskm_report_solve_seconds(report) > 0 && *rbskm_report_simd(report) && *rbskm_report_advice(report));
    CHECK(rbskm_report_stage_count(report) == 1 && rbskm_report_history_count(report) == 3);

    const rbskm_stage *stage = rbskm_report_stage(report, 0);
    CHECK(!strcmp(stage->kind, "named") && !strcmp(stage->projector, "cgls"));
    CHECK(stage->beta == 3 && stage->delta == 1 && stage->iterations == 2);
    CHECK(stage->rows_read >= 6 && stage->seconds > 1e-9 && stage->seconds < 100);
    const rbskm_progress *last = rbskm_report_history(report, 2);
    CHECK(last->column == 1 && !strcmp(last->stage, "named") && last->iteration == 2);
    CHECK(last->rows_read == stage->rows_read && last->seconds > 1e-9 && last->seconds < 100);
    CHECK(last->relative_residual == rbskm_report_relative_residual(report));

    rbskm_report_free(reports[0]);
    rbskm_report_free(reports[1]);
    OK(rbskm_solver_solve(solver, B, x, reports, NULL));
    CHECK(near(x, 1, 2));
    rbskm_report_free(reports[0]);
    rbskm_solver_free(solver);
    rbskm_settings_free(settings);
    rbskm_matrix_free(a);
}

static void errors(void) {
    double x[2];
    rbskm_matrix *a;
    rbskm_report *report;
    rbskm_error *error;
    OK(rbskm_matrix_from_rows(RBSKM_F64, 3, 2, give_row, "no disk", &a, NULL));
    CHECK(rbskm_solve(a, NULL, B, x, &report, &error) == RBSKM_ERROR_SOURCE);
    CHECK(rbskm_error_code(error) == RBSKM_ERROR_SOURCE && strstr(rbskm_error_message(error), "no disk"));
    rbskm_error_free(error);
    rbskm_matrix_free(a);
}

int main(void) {
    matrices();
    complex_sides();
    problems();
    projectors();
    the_report();
    errors();
    CHECK(strchr(rbskm_version(), '.'));
    return 0;
}
