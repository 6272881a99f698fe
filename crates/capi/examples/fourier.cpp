// Finds two sets of Fourier coefficients from uneven samples: complex rows that are never stored, and two columns.
#include <complex>
#include <iostream>
#include <memory>
#include <rbskm.h>
#include <stdexcept>
#include <vector>

namespace {

using Complex = std::complex<double>;
constexpr int samples = 200, modes = 8, signals = 2;

template <class T> using Handle = std::unique_ptr<T, void (*)(T *)>;

// Calls a function whose last argument is the error, and throws that.
template <class Function, class... Arguments> void call(Function function, Arguments... arguments) {
    rbskm_error *error;
    if (function(arguments..., &error) == RBSKM_OK) return;
    throw std::runtime_error(rbskm_error_message(Handle<rbskm_error>(error, rbskm_error_free).get()));
}

Complex wave(int64_t i, int j) { return std::polar(1.0, j * std::sqrt(100.0 * i)); }

int give_row(void *, int64_t i, rbskm_row *row) noexcept {
    Complex values[modes];
    for (int j = 0; j < modes; j++) values[j] = wave(i, j);
    return rbskm_row_push(row, RBSKM_COMPLEX_F64, modes, RBSKM_INDEX_32, nullptr, values);
}

} // namespace

int main() {
    std::vector<Complex> truth(modes * signals), x(modes * signals), b(samples * signals);
    for (int k = 0; k < modes * signals; k++) {
        truth[k] = Complex(k, 1);
        for (int i = 0; i < samples; i++) b[k / modes * samples + i] += wave(i, k % modes) * truth[k];
    }

    rbskm_matrix *matrix;
    call(rbskm_matrix_from_rows, RBSKM_COMPLEX_F64, samples, modes, give_row, nullptr, &matrix);
    Handle<rbskm_matrix> matrix_owner(matrix, rbskm_matrix_free);
    rbskm_solver *solver;
    call(rbskm_solver_new, matrix, nullptr, &solver);
    Handle<rbskm_solver> solver_owner(solver, rbskm_solver_free);
    rbskm_report *reports[signals];
    call(rbskm_solver_solve_many, solver, signals, b.data(), nullptr, x.data(), reports);

    bool right = true;
    for (rbskm_report *report : reports) {
        std::cout << rbskm_status_name(rbskm_report_status(report)) << '\n';
        right = right && rbskm_status_is_solved(rbskm_report_status(report));
        rbskm_report_free(report);
    }
    for (int k = 0; k < modes * signals; k++) right = right && std::abs(x[k] - truth[k]) < 1e-5;
    return !right;
}
