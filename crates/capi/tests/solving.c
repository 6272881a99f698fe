/* The settings, the report and the kinds of problem, on systems small enough to solve on paper. */
#include "check.h"

static const double A[] = {1, 0, 0, 2, 1, 1}, B[] = {1, 4, 3}, X[] = {1, 2}, IDENTITY[] = {1, 0, 0, 1};

static rbskm_solver *solver_of(rbskm_matrix *a, rbskm_settings *settings) {
    rbskm_solver *solver;
    OK(rbskm_solver_new(a, settings, &solver, &error));
    /* A solver needs neither handle. */
    rbskm_matrix_free(a);
    rbskm_settings_free(settings);
    return solver;
}

static void several_columns_have_a_status_each(void) {
    /* The second column is A (1, 2) plus (2, 1, -2), which is orthogonal to A's columns. */
    double b[] = {1, 4, 3, 3, 5, 1, 0, 0, 0}, x[6];
    rbskm_report *reports[3];
    rbskm_solver *solver = solver_of(row_major(3, 2, A), NULL);
    OK(rbskm_solver_solve_many(solver, 3, b, NULL, x, reports, &error));
    CHECK(near(6, x, (double[]){1, 2, 1, 2, 0, 0}, 1e-7));
    CHECK(rbskm_report_status(reports[0]) == RBSKM_STATUS_CONVERGED);
    CHECK(rbskm_report_status(reports[1]) == RBSKM_STATUS_LEAST_SQUARES);
    CHECK(rbskm_report_status(reports[2]) == RBSKM_STATUS_CONVERGED);
    CHECK(fabs(rbskm_report_relative_residual(reports[1]) - 3 / sqrt(35)) < 1e-12);
    CHECK(rbskm_report_normal_residual(reports[1]) <= 1e-10);
    for (int k = 0; k < 3; k++) {
        CHECK(rbskm_status_is_solved(rbskm_report_status(reports[k])) && !rbskm_report_advice(reports[k]));
        CHECK(rbskm_report_history_count(reports[k]) == 0);
        rbskm_report_free(reports[k]);
    }
    OK(rbskm_solver_solve_many(solver, 0, NULL, NULL, NULL, NULL, &error));
    /* As in LAPACK, the answer may overwrite b. */
    OK(rbskm_solver_solve(solver, b, b, reports, &error));
    CHECK(near(2, b, X, 1e-7));
    rbskm_report_free(reports[0]);
    rbskm_solver_free(solver);
}

static void the_answer_is_nearest_the_guess(void) {
    const double a[] = {1, 1}, b[] = {2};
    double x[] = {4, 0};
    rbskm_report *report;
    rbskm_solver *solver = solver_of(row_major(1, 2, a), NULL);
    OK(rbskm_solver_solve_many(solver, 1, b, x, x, &report, &error));
    CHECK(near(2, x, (double[]){3, -1}, 1e-7));
    rbskm_report_free(report);
    OK(rbskm_solver_solve(solver, b, x, &report, &error));
    CHECK(near(2, x, (double[]){1, 1}, 1e-7));
    rbskm_report_free(report);
    rbskm_solver_free(solver);
}

static void a_ridge_shrinks(void) {
    double x[2];
    rbskm_settings *settings = rbskm_settings_new();
    rbskm_settings_set_ridge(settings, 3);
    CHECK(solve_once(row_major(2, 2, IDENTITY), settings, X, x) == RBSKM_STATUS_LEAST_SQUARES);
    CHECK(near(2, x, (double[]){0.25, 0.5}, 1e-7));
}

static void bounds_are_solved_for_and_not_clipped_to(void) {
    /* With x[1] held at t, the best x[0] is (4 - t) / 2; with x[0] held at t, the best x[1] is (11 - t) / 5. */
    const double answers[][2] = {{1.5, 1.9}, {1.25, 1.5}, {0.5, 3}, {0, 2.2}};
    for (int k = 0; k < COUNT(answers); k++) {
        double x[2];
        rbskm_settings *settings = rbskm_settings_new();
        if (k == 0) rbskm_settings_set_lower(settings, 1.5);
        if (k == 1) rbskm_settings_set_upper(settings, 1.5);
        if (k == 2) rbskm_settings_set_lower_each(settings, 2, (double[]){-INFINITY, 3});
        if (k == 3) rbskm_settings_set_upper_each(settings, 2, (double[]){0, INFINITY});
        CHECK(solve_once(row_major(3, 2, A), settings, B, x) == RBSKM_STATUS_LEAST_SQUARES);
        CHECK(near(2, x, answers[k], 1e-7));
    }
}

static void inequalities_mix_with_equations(void) {
    const double b[] = {1, 40, -3};
    double x[2];
    rbskm_settings *settings = rbskm_settings_new();
    rbskm_settings_set_inequality(settings, true);
    rbskm_settings_set_equalities(settings, 1);
    CHECK(solve_once(row_major(3, 2, A), settings, b, x) == RBSKM_STATUS_CONVERGED);
    CHECK(fabs(x[0] - 1) < 1e-6 && 2 * x[1] <= 40 && x[0] + x[1] < -3 + 1e-6);
}

static void the_report_shows_a_named_method(void) {
    double x[2];
    rbskm_report *report;
    rbskm_settings *settings = rbskm_settings_new();
    rbskm_settings_set_method(settings, "rbskm");
    rbskm_settings_set_beta(settings, 3);
    rbskm_settings_set_delta(settings, 1);
    rbskm_settings_set_projector(settings, "cgls");
    rbskm_settings_set_max_iter(settings, 2);
    rbskm_settings_set_threads(settings, 1);
    rbskm_settings_set_history(settings, true);
    rbskm_solver *solver = solver_of(row_major(3, 2, A), settings);
    OK(rbskm_solver_solve(solver, (double[]){1, 4, 2.5}, x, &report, &error));
    rbskm_solver_free(solver);
    /* The worst row is the second, then the first. */
    CHECK(near(2, x, X, 1e-12));
    CHECK(!strcmp(rbskm_status_name(rbskm_report_status(report)), "iteration_limit"));
    CHECK(!rbskm_status_is_solved(rbskm_report_status(report)) && rbskm_report_advice(report));
    CHECK(!strcmp(rbskm_report_method(report), "rbskm"));
    CHECK(rbskm_report_iterations(report) == 2 && rbskm_report_threads(report) == 1);
    CHECK(rbskm_report_simd(report) && strstr("avx512 avx2 neon portable", rbskm_report_simd(report)));
    CHECK(rbskm_report_stage_count(report) == 1 && !rbskm_report_stage(report, 1) && !rbskm_report_stage(report, -1));
    const rbskm_stage *stage = rbskm_report_stage(report, 0);
    CHECK(stage && !strcmp(stage->kind, "named") && !strcmp(stage->projector, "cgls"));
    CHECK(stage && stage->beta == 3 && stage->delta == 1 && stage->iterations == 2 && stage->rows_read >= 6);
    CHECK(stage && stage->seconds > 0 && stage->seconds <= rbskm_report_solve_seconds(report));
    CHECK(rbskm_report_history_count(report) == 3 && !rbskm_report_history(report, 3));
    const rbskm_progress *last = rbskm_report_history(report, 2);
    CHECK(last && last->column == 0 && last->iteration == 2 && !strcmp(last->stage, "named"));
    CHECK(last && fabs(last->relative_residual - 0.5 / sqrt(23.25)) < 1e-12);
    rbskm_report_free(report);
}

static double after_random_steps(uint64_t seed) {
    double a[40], b[20], x[2];
    uint64_t state = 1;
    for (int k = 0; k < 40; k++) a[k] = draw(&state), b[k / 2] = draw(&state);
    rbskm_settings *settings = rbskm_settings_new();
    rbskm_settings_set_method(settings, "rk");
    rbskm_settings_set_max_iter(settings, 5);
    rbskm_settings_set_seed(settings, seed);
    solve_once(row_major(20, 2, a), settings, b, x);
    return x[0];
}

typedef struct {
    rbskm_solver *solver;
    int calls;
} watcher;

static int stop_at_once(void *context, const rbskm_progress *progress) {
    watcher *watch = context;
    double x[2];
    rbskm_report *report;
    watch->calls++;
    CHECK(progress->column == 0 && progress->iteration == 0 && strlen(progress->stage) > 0);
    FAILS(rbskm_solver_solve(watch->solver, B, x, &report, &error), RBSKM_ERROR_ARGUMENT, "in use");
    return 1;
}

static void a_callback_can_stop_the_solve(void) {
    double x[2];
    rbskm_report *report;
    watcher watch = {solver_of(row_major(3, 2, A), NULL), 0};
    OK(rbskm_solver_set_callback(watch.solver, stop_at_once, &watch, &error));
    OK(rbskm_solver_solve(watch.solver, B, x, &report, &error));
    CHECK(rbskm_report_status(report) == RBSKM_STATUS_CANCELLED && watch.calls == 1 && x[0] == 0 && x[1] == 0);
    rbskm_report_free(report);
    OK(rbskm_solver_set_callback(watch.solver, NULL, NULL, &error));
    OK(rbskm_solver_solve(watch.solver, B, x, &report, &error));
    CHECK(rbskm_report_status(report) == RBSKM_STATUS_CONVERGED && watch.calls == 1 && near(2, x, X, 1e-7));
    rbskm_report_free(report);
    rbskm_solver_free(watch.solver);
}

static void any_solution_has_the_same_fit(void) {
    const double ones[] = {1, 1, 1, 1, 1, 1};
    double x[2];
    rbskm_settings *settings = rbskm_settings_new();
    CHECK(rbskm_settings_set_solution(settings, "longest") == RBSKM_ERROR_SETTING);
    FAILS(rbskm_settings_check(settings, &error), RBSKM_ERROR_SETTING, "solution must be one of");
    rbskm_settings_set_solution(settings, "any");
    rbskm_settings_set_rank_tol(settings, 1);
    FAILS(rbskm_settings_check(settings, &error), RBSKM_ERROR_SETTING, "rank_tol must be");
    rbskm_settings_set_rank_tol(settings, 1e-10);
    CHECK(solve_once(row_major(3, 2, ones), settings, B, x) == RBSKM_STATUS_LEAST_SQUARES);
    CHECK(fabs(x[0] + x[1] - 8.0 / 3) < 1e-9);
}

static void a_named_method_learns_neither_error_nor_rank(void) {
    double x[2];
    rbskm_report *report;
    rbskm_settings *settings = rbskm_settings_new();
    rbskm_settings_set_method(settings, "rk");
    rbskm_solver *solver = solver_of(row_major(3, 2, A), settings);
    OK(rbskm_solver_solve(solver, B, x, &report, &error));
    CHECK(isnan(rbskm_report_error_estimate(report)) && rbskm_report_rank(report) == -1);
    rbskm_report_free(report);
    rbskm_solver_free(solver);
}

static void an_empty_matrix_has_the_zero_answer(void) {
    double x[] = {7, 7};
    CHECK(solve_once(row_major(0, 2, NULL), NULL, NULL, x) == RBSKM_STATUS_CONVERGED && x[0] == 0 && x[1] == 0);
    CHECK(solve_once(row_major(0, 0, NULL), NULL, NULL, NULL) == RBSKM_STATUS_CONVERGED);

    rbskm_report *reports[2];
    rbskm_solver *solver = solver_of(row_major(1, 0, NULL), NULL);
    OK(rbskm_solver_solve_many(solver, 2, (double[]){0, 5}, NULL, NULL, reports, &error));
    for (int k = 0; k < 2; k++) {
        CHECK(rbskm_report_status(reports[k]) == (k ? RBSKM_STATUS_LEAST_SQUARES : RBSKM_STATUS_CONVERGED));
        CHECK(rbskm_report_error_estimate(reports[k]) == 0 && rbskm_report_rank(reports[k]) == 0);
        rbskm_report_free(reports[k]);
    }
    rbskm_solver_free(solver);
}

void test_solving(void) {
    any_solution_has_the_same_fit();
    a_named_method_learns_neither_error_nor_rank();
    an_empty_matrix_has_the_zero_answer();
    several_columns_have_a_status_each();
    the_answer_is_nearest_the_guess();
    a_ridge_shrinks();
    bounds_are_solved_for_and_not_clipped_to();
    inequalities_mix_with_equations();
    the_report_shows_a_named_method();
    CHECK(after_random_steps(7) == after_random_steps(7) && after_random_steps(7) != after_random_steps(8));
    a_callback_can_stop_the_solve();
}
