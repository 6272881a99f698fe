/* A host that uses OpenMP. It prints the threads of a solve, and the fewest cores that one of its workers may run on. */
#define _GNU_SOURCE
#include <omp.h>
#include <pthread.h>
#include <rbskm.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { M = 40000, N = 20 };

static pthread_t caller;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int fewest_cores;
static size_t stack_bytes = 1;

static int row(void *context, int64_t i, rbskm_row *out) {
    (void)context;
    if (!pthread_equal(pthread_self(), caller)) {
        volatile char scratch[stack_bytes];
        cpu_set_t cores;
        pthread_mutex_lock(&lock);
        if (!fewest_cores)
            for (size_t k = stack_bytes; k > 0; k -= k < 4096 ? k : 4096) scratch[k - 1] = 0;
        (void)scratch;
        sched_getaffinity(0, sizeof cores, &cores);
        if (!fewest_cores || CPU_COUNT(&cores) < fewest_cores) fewest_cores = CPU_COUNT(&cores);
        pthread_mutex_unlock(&lock);
    }
    double values[N];
    for (int j = 0; j < N; j++) values[j] = (i * (j + 1) + i / (j + 2)) % 7 + (i % N == j);
    return rbskm_row_push(out, RBSKM_F64, N, RBSKM_INDEX_32, NULL, values);
}

static void solve(void) {
    static double b[M], x[N];
    rbskm_matrix *a;
    rbskm_solver *solver;
    rbskm_report *report;
    for (int i = 0; i < M; i++) b[i] = i % 3;
    caller = pthread_self();
    fewest_cores = 0;
    if (rbskm_matrix_from_rows(RBSKM_F64, M, N, row, NULL, &a, NULL) || rbskm_solver_new(a, NULL, &solver, NULL)) exit(1);
    /* A worker that starts late may find all parts of one solve taken. */
    for (int tries = 0; tries == 0 || (rbskm_report_threads(report) > 1 && !fewest_cores && tries < 100); tries++)
        if (rbskm_solver_solve(solver, b, x, &report, NULL)) exit(1);
    printf("%d %d\n", (int)rbskm_report_threads(report), fewest_cores);
    fflush(stdout);
}

/* The argument is the megabytes of stack that a row takes, or "narrow" to go on with one core, also in a child. */
int main(int count, char **arguments) {
    bool narrows = count > 1 && !strcmp(arguments[1], "narrow");
    if (count > 1 && !narrows) stack_bytes = (size_t)atoi(arguments[1]) << 20;
    if (omp_get_max_threads() < 1) return 1;
    solve();
    if (narrows) {
        cpu_set_t one;
        CPU_ZERO(&one);
        CPU_SET(sched_getcpu(), &one);
        sched_setaffinity(0, sizeof one, &one);
        if (fork() == 0) return solve(), 0;
        wait(NULL);
        solve();
    }
}
