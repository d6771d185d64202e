// The `pacific_hake` objective in TMB, for the benchmarks. It has the same constants as ours, so
// the values agree, and takes the same four Newton steps for F. It does less work than ours in
// one way: Fmsy is only logged, not mapped below Fmax, and F has no cap.
#include <TMB.hpp>

template <class Type>
Type lognormal_prior(Type value, double median, double sd) {
  return log(value) - dnorm(log(value), Type(log(median)), Type(sd), true);
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(landings);
  DATA_MATRIX(weight);  // [year, age], through the year after the data
  DATA_VECTOR(maturity);
  DATA_VECTOR(survey_selectivity);
  DATA_IVECTOR(index_year);
  DATA_IVECTOR(index_period);
  DATA_VECTOR(log_index);
  DATA_IVECTOR(age_year);
  DATA_MATRIX(log_proportion);  // [sample, age 2 and up]
  DATA_INTEGER(jacobian);
  DATA_INTEGER(marginal);
  PARAMETER_VECTOR(theta);
  PARAMETER_VECTOR(nuisance);  // log q twice and the log sd of the ages, if `marginal`
  PARAMETER_VECTOR(deviation);

  int years = landings.size(), ages = maturity.size(), last = ages - 1;
  Type msy = exp(theta(0)), fmsy = exp(theta(1)), M = exp(theta(2));
  Type a50 = 14.0 * invlogit(theta(3)), spread = 0.05 + 4.95 * invlogit(theta(4));
  Type share = invlogit(theta(5)), inverse_sd = exp(theta(6));
  Type sigma = share / inverse_sd, tau = (1.0 - share) / inverse_sd;

  vector<Type> selectivity(ages), N(ages);
  for (int a = 0; a < ages; a++) selectivity(a) = invlogit((Type(a + 1) - a50) / spread);

  // Per-recruit sums at Fmsy, with their derivatives in F carried alongside.
  Type unfished = 1, fished = 1, d_fished = 0, natural = exp(-M);
  Type ssb0_pr = 0, ssb_pr = 0, d_ssb_pr = 0, rate = 0, d_rate = 0;
  for (int a = 0; a < ages; a++) {
    Type v = selectivity(a), Z = M + fmsy * v, S = exp(-Z), exposed = (1.0 - S) / Z;
    if (a == last) {
      unfished /= 1.0 - natural;
      fished /= 1.0 - S;
      d_fished = (d_fished - fished * v * S) / (1.0 - S);
    }
    Type fecundity = weight(0, a) * maturity(a), caught = weight(0, a) * v;
    N(a) = unfished;
    ssb0_pr += unfished * fecundity;
    ssb_pr += fished * fecundity;
    d_ssb_pr += d_fished * fecundity;
    rate += fished * caught * exposed;
    d_rate += caught * (d_fished * exposed + fished * v * (S - exposed) / Z);
    unfished *= natural;
    d_fished = S * (d_fished - fished * v);
    fished *= S;
  }
  Type r = ssb0_pr / ssb_pr;
  Type kappa = r - fmsy * rate * r * (d_ssb_pr / ssb_pr) / (rate + fmsy * d_rate);
  Type r0 = msy / (fmsy * rate) * (kappa - 1.0) / (kappa - r), ssb0 = r0 * ssb0_pr;
  N *= r0;

  Type centre = deviation.sum() / Type(years);
  vector<Type> omega = deviation - centre;
  vector<Type> ssb(years + 1), vulnerable(ages), residual(log_index.size()), eta(last);
  Type squares = 0;
  int next_index = 0, next_ages = 0;
  for (int y = 0; y <= years; y++) {
    ssb(y) = 0;
    for (int a = 0; a < ages; a++) ssb(y) += N(a) * (weight(y, a) * maturity(a));
    if (y == years) break;
    if (next_index < index_year.size() && index_year(next_index) == y) {
      Type seen = 0;
      for (int a = 0; a < ages; a++) seen += N(a) * (weight(y, a) * survey_selectivity(a));
      residual(next_index) = log_index(next_index) - log(seen);
      next_index++;
    }
    for (int a = 0; a < ages; a++) vulnerable(a) = N(a) * weight(y, a) * selectivity(a);
    Type harvested = landings(y) * (1.0 + 0.5 * M) / vulnerable.sum();
    Type F = harvested / (1.0 - 0.5 * harvested);
    for (int step = 0; step < 4; step++) {
      Type mean = 0, slope = 0;
      for (int a = 0; a < ages; a++) {
        Type Z = M + F * selectivity(a), S = exp(-Z), exposed = (1.0 - S) / Z;
        mean += vulnerable(a) * exposed;
        slope += vulnerable(a) * selectivity(a) * (S - exposed) / Z;
      }
      F -= (F * mean - landings(y)) / (mean + F * slope);
    }
    vector<Type> Z = M + F * selectivity, S = exp(-Z);
    if (next_ages < age_year.size() && age_year(next_ages) == y) {
      for (int a = 1; a < ages; a++)
        eta(a - 1) = log_proportion(next_ages, a - 1) - log(N(a) * selectivity(a) * (1.0 - S(a)) / Z(a));
      eta -= eta.sum() / Type(last);
      squares += (eta * eta).sum();
      next_ages++;
    }
    Type oldest = N(last) * S(last), depletion = ssb(y) / ssb0;
    for (int a = last; a > 0; a--) N(a) = N(a - 1) * S(a - 1);
    N(last) += oldest;
    N(0) = r0 * kappa * depletion / (1.0 + (kappa - 1.0) * depletion) * exp(omega(y) - 0.5 * tau * tau);
  }

  double log_2pi = log(2 * M_PI), freedom = age_year.size() * (last - 1);
  Type nll = 0.5 * freedom * (log(squares / freedom + 1e-10) + 1.0 + log_2pi);
  if (marginal) nll = 0.5 * squares * exp(-2.0 * nuisance(2)) + freedom * (nuisance(2) + 0.5 * log_2pi);
  vector<Type> log_q(2), count(2);
  log_q.setZero();
  count.setZero();
  for (int i = 0; i < residual.size(); i++) {
    log_q(index_period(i)) += residual(i);
    count(index_period(i)) += 1;
  }
  log_q /= count;
  if (marginal) log_q = nuisance.head(2);
  for (int i = 0; i < residual.size(); i++) nll -= dnorm(residual(i), log_q(index_period(i)), sigma, true);
  // The deviations sum to zero; their mean is a spare direction with a unit normal.
  nll += 0.5 * (omega * omega).sum() / (tau * tau) + Type(years - 1) * (log(tau) + 0.5 * log_2pi);
  nll += 0.5 * Type(years) * centre * centre;

  nll += lognormal_prior(msy, 0.2, 0.5) + lognormal_prior(fmsy, 0.35, 0.262) + lognormal_prior(M, 0.23, 0.1);
  nll += log(14 * 4.95) - dbeta(share, Type(3), Type(12), true);
  nll -= dgamma(inverse_sd, Type(7.5), Type(1 / 5.78), true);
  if (jacobian) {
    nll += CppAD::CondExpLt(kappa, Type(1), Type(1e10), Type(0));  // the sampler's prior is cut there
    nll -= 2.0 * log(sigma);  // each q is integrated out
    nll -= theta(0) + theta(1) + theta(2) + theta(6);
    for (int i = 3; i < 6; i++) nll -= log(invlogit(theta(i)) * invlogit(-theta(i)));
  }

  Type steepness = kappa / (4.0 + kappa);
  ADREPORT(msy);
  ADREPORT(fmsy);
  ADREPORT(M);
  ADREPORT(steepness);
  ADREPORT(ssb0);
  ADREPORT(tau);
  ADREPORT(ssb);
  return nll;
}
