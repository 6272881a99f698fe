/* Every kind of matrix with every element type, on a system whose answer is known. */
#include "check.h"
#include <complex.h>

enum { M = 12, N = 5, PADDING = 3 };

typedef struct {
    rbskm_scalar scalar;
    bool is_single, is_complex;
} element;

static const element ELEMENTS[] = {{RBSKM_F64, false, false},
                                   {RBSKM_F32, true, false},
                                   {RBSKM_COMPLEX_F64, false, true},
                                   {RBSKM_COMPLEX_F32, true, true}};
static const rbskm_index INDICES[] = {RBSKM_INDEX_32, RBSKM_INDEX_64, RBSKM_INDEX_32_ONE_BASED,
                                      RBSKM_INDEX_64_ONE_BASED};

/* Arrays are on the heap and no longer than they must be, so that valgrind sees a read past the end. */
static void *elements(element type, int count) { return malloc(count * (type.is_single ? 4 : 8) << type.is_complex); }

static void put(element type, void *array, int k, double complex value) {
    for (int part = 0; part <= type.is_complex; part++) {
        int at = (k << type.is_complex) + part;
        double number = part ? cimag(value) : creal(value);
        if (type.is_single) ((float *)array)[at] = (float)number;
        else ((double *)array)[at] = number;
    }
}

static bool is_wide(rbskm_index index) { return index == RBSKM_INDEX_64 || index == RBSKM_INDEX_64_ONE_BASED; }

static void *positions(rbskm_index index, int count) { return malloc(count * (is_wide(index) ? 8 : 4)); }

static void put_position(rbskm_index index, void *array, int k, int position) {
    position += index == RBSKM_INDEX_32_ONE_BASED || index == RBSKM_INDEX_64_ONE_BASED;
    if (is_wide(index)) ((int64_t *)array)[k] = position;
    else ((int32_t *)array)[k] = position;
}

static double complex entry(element type, int i, int j) {
    if (i % N == j) return 6 + i + type.is_complex * 2 * I;
    return (i + 2 * j) % 3 ? 0 : 1 + j - type.is_complex * I;
}

static void solves_as(rbskm_matrix *a, element of_a, element of_b) {
    void *b = elements(of_b, M), *x = elements(of_b, N), *answer = elements(of_b, N);
    for (int i = 0; i < M; i++) {
        double complex sum = 0;
        for (int j = 0; j < N; j++) {
            double complex truth = j - 1.5 + of_b.is_complex * j * I;
            put(of_b, answer, j, truth);
            sum += entry(of_a, i, j) * truth;
        }
        put(of_b, b, i, sum);
    }
    rbskm_report *report;
    OK(rbskm_solve(a, NULL, b, x, &report, &error));
    CHECK(rbskm_report_status(report) == RBSKM_STATUS_CONVERGED);
    for (int k = 0; k < N << of_b.is_complex; k++)
        CHECK(of_b.is_single ? fabsf(((float *)x)[k] - ((float *)answer)[k]) < 1e-3
                             : fabs(((double *)x)[k] - ((double *)answer)[k]) < 1e-6);
    rbskm_report_free(report);
    free(b), free(x), free(answer);
}

/* Solves in the matrix's own type, then with a complex b. */
static void solves(rbskm_matrix *a, element type) {
    solves_as(a, type, type);
    OK(rbskm_matrix_into_complex(a, &error));
    solves_as(a, type, ELEMENTS[2 + type.is_single]);
    rbskm_matrix_free(a);
}

static void dense(element type, bool by_columns, int padding) {
    int lines = by_columns ? N : M, stride = (by_columns ? M : N) + padding, length = lines * stride - padding;
    void *values = elements(type, length);
    for (int k = 0; k < length; k++) put(type, values, k, NAN);
    for (int i = 0; i < M; i++)
        for (int j = 0; j < N; j++) put(type, values, by_columns ? i + j * stride : i * stride + j, entry(type, i, j));
    rbskm_matrix *a;
    OK((by_columns ? rbskm_matrix_col_major : rbskm_matrix_row_major)(type.scalar, M, N, stride, values, &a, &error));
    solves(a, type);
    free(values);
}

static void sparse(element type, bool by_columns, rbskm_index index) {
    int lines = by_columns ? N : M, entries = 0, k = 0;
    for (int at = 0; at < M * N; at++) entries += entry(type, at / N, at % N) != 0;
    void *starts = positions(index, lines + 1), *indices = positions(index, entries), *values = elements(type, entries);
    put_position(index, starts, 0, 0);
    for (int line = 0; line < lines; line++) {
        for (int across = 0; across < M + N - lines; across++) {
            double complex value = by_columns ? entry(type, across, line) : entry(type, line, across);
            if (value == 0) continue;
            put_position(index, indices, k, across);
            put(type, values, k++, value);
        }
        put_position(index, starts, line + 1, k);
    }
    rbskm_matrix *a;
    OK((by_columns ? rbskm_matrix_csc : rbskm_matrix_csr)(type.scalar, M, N, entries, index, starts, indices, values, &a,
                                                          &error));
    solves(a, type);
    free(starts), free(indices), free(values);
}

typedef struct {
    element type;
    rbskm_index index;
} source;

/* Even rows come whole, and odd ones an entry at a time, backwards. */
static int give_row(void *context, int64_t i, rbskm_row *row) {
    const source *from = context;
    void *values = elements(from->type, N), *column = positions(from->index, 1);
    for (int j = N - 1; j >= 0; j--) {
        put(from->type, values, i % 2 ? 0 : j, entry(from->type, (int)i, j));
        put_position(from->index, column, 0, j);
        if (i % 2) rbskm_row_push(row, from->type.scalar, 1, from->index, column, values);
    }
    if (i % 2 == 0) rbskm_row_push(row, from->type.scalar, N, from->index, NULL, values);
    free(values), free(column);
    return 0;
}

static void computed(element type, rbskm_index index) {
    source from = {type, index};
    rbskm_matrix *a;
    OK(rbskm_matrix_from_rows(type.scalar, M, N, give_row, &from, &a, &error));
    if (!type.is_complex) FAILS(rbskm_matrix_into_complex(a, &error), RBSKM_ERROR_SOURCE, "complex values");
    solves_as(a, type, type);
    rbskm_matrix_free(a);
}

void test_matrices(void) {
    for (int t = 0; t < COUNT(ELEMENTS); t++) {
        for (int by_columns = 0; by_columns < 2; by_columns++) {
            dense(ELEMENTS[t], by_columns, 0);
            dense(ELEMENTS[t], by_columns, PADDING);
            for (int k = 0; k < COUNT(INDICES); k++) sparse(ELEMENTS[t], by_columns, INDICES[k]);
        }
        for (int k = 0; k < COUNT(INDICES); k++) computed(ELEMENTS[t], INDICES[k]);
    }
}
