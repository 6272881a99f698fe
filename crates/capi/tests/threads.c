/* What a host that runs its own threads relies on. */
#define _GNU_SOURCE
#include "check.h"
#include <pthread.h>

/* Large enough that a solver with two threads uses both. */
enum { M = 6000, N = 60 };

typedef struct {
    const rbskm_matrix *a;
    int threads;
    pthread_barrier_t *meeting;
    double b[M], answer[N];
} job;

static int threads_in_process(void) {
    char line[256];
    int threads = 0;
    FILE *status = fopen("/proc/self/status", "r");
    while (status && fgets(line, sizeof line, status)) sscanf(line, "Threads: %d", &threads);
    if (status) fclose(status);
    return threads;
}

/* Two solves can only both get past this if they are running at the same time. */
static int observe(void *context, const rbskm_progress *progress) {
    job *work = context;
    (void)progress;
    if (work->meeting) pthread_barrier_wait(work->meeting);
    work->meeting = NULL;
    if (work->threads == 1) CHECK(threads_in_process() == 1);
    return 0;
}

static void *run(void *context) {
    job *work = context;
    double x[N];
    rbskm_solver *solver;
    rbskm_report *report;
    rbskm_settings *settings = rbskm_settings_new();
    rbskm_settings_set_threads(settings, work->threads);
    OK(rbskm_solver_new(work->a, settings, &solver, &error));
    OK(rbskm_solver_set_callback(solver, observe, work, &error));
    OK(rbskm_solver_solve(solver, work->b, x, &report, &error));
    CHECK(rbskm_report_threads(report) == work->threads && near(N, x, work->answer, 1e-6));
    rbskm_report_free(report);
    rbskm_solver_free(solver);
    rbskm_settings_free(settings);
    return NULL;
}

void test_threads(void) {
    static double values[M * N];
    static job jobs[2];
    uint64_t state = 1;
    for (int k = 0; k < M * N; k++) values[k] = draw(&state);
    rbskm_matrix *a = row_major(M, N, values);
    for (job *work = jobs; work < jobs + 2; work++) {
        work->a = a;
        for (int j = 0; j < N; j++) work->answer[j] = draw(&state);
        for (int k = 0; k < M * N; k++) work->b[k / N] += values[k] * work->answer[k % N];
    }

    jobs[0].threads = 1;
    run(&jobs[0]);
    CHECK(threads_in_process() == 1);
    /* The check above could have failed: with two threads, the same solve starts some. */
    jobs[0].threads = jobs[1].threads = 2;
    run(&jobs[0]);
    CHECK(threads_in_process() > 1);

    pthread_t other;
    pthread_barrier_t meeting;
    pthread_barrier_init(&meeting, NULL, 2);
    jobs[0].meeting = jobs[1].meeting = &meeting;
    if (pthread_create(&other, NULL, run, &jobs[1])) abort();
    run(&jobs[0]);
    pthread_join(other, NULL);
    pthread_barrier_destroy(&meeting);
    rbskm_matrix_free(a);
}
