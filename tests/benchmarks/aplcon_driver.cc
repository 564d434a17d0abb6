// Times APLCON, with its default settings, on the Bhabha or the top-pair events.
// Link it against that library and give the program to `kinfit.py --aplcon`.
//
// usage: PROGRAM bhabha|ttbar < events
// Each event is its start values and then the lower triangle of their covariance, as doubles.
// Prints the microseconds per fit and the number of fits that converged.
#include <chrono>
#include <cmath>
#include <cstdio>
#include <string>
#include <vector>

extern "C" {
void aplcon_(const int* variables, const int* constraints);
void aprint_(const int* unit, const int* level);
void aploop_(double* x, double* covariance, double* f, int* status);
void appull_(double* pulls);
}

struct Momentum {
    double x, y, z, e;
    Momentum operator+(const Momentum& o) const { return {x + o.x, y + o.y, z + o.z, e + o.e}; }
    double mass() const { return std::sqrt(e * e - x * x - y * y - z * z); }
};

static Momentum cartesian(const double* p, double m) {
    return {p[0], p[1], p[2], std::sqrt(p[0] * p[0] + p[1] * p[1] + p[2] * p[2] + m * m)};
}

static Momentum collider(const double* p) {
    return {p[0] * std::cos(p[2]), p[0] * std::sin(p[2]), p[0] * std::sinh(p[1]), p[0] * std::cosh(p[1])};
}

static void bhabha(const double* x, double* f) {
    const double m = 0.00051099895, e = x[14], across = e * std::sin(x[12]);
    const Momentum photon{across * std::cos(x[13]), across * std::sin(x[13]), e * std::cos(x[12]), e};
    const Momentum in = cartesian(x, m) + cartesian(x + 3, m);
    const Momentum out = cartesian(x + 6, m) + cartesian(x + 9, m) + photon;
    f[0] = in.x - out.x, f[1] = in.y - out.y, f[2] = in.z - out.z, f[3] = in.e - out.e;
}

static void ttbar(const double* x, double* f) {
    const Momentum hadronic = collider(x + 3) + collider(x + 6);
    const Momentum leptonic = collider(x + 12) + cartesian(x + 15, 0);
    f[0] = hadronic.mass() - 80.4, f[1] = leptonic.mass() - 80.4;
    f[2] = (hadronic + collider(x)).mass() - (leptonic + collider(x + 9)).mass();
}

int main(int, char** argv) {
    const bool top = std::string(argv[1]) == "ttbar";
    const int n = top ? 18 : 15, m = top ? 3 : 4, unit = 6, silent = 0;
    std::vector<std::vector<double>> events;
    for (std::vector<double> e(n + n * (n + 1) / 2); std::fread(e.data(), 8, e.size(), stdin) == e.size();)
        events.push_back(e);
    int converged = 0;
    const auto start = std::chrono::steady_clock::now();
    for (auto& event : events) {
        double f[4], pulls[18];
        int status = -1;
        aplcon_(&n, &m);
        aprint_(&unit, &silent);
        while (status < 0) {
            (top ? ttbar : bhabha)(event.data(), f);
            aploop_(event.data(), event.data() + n, f, &status);
        }
        appull_(pulls);
        converged += status == 0;
    }
    const std::chrono::duration<double, std::micro> time = std::chrono::steady_clock::now() - start;
    std::printf("%f %d\n", time.count() / events.size(), converged);
}
