// The Grande Côte criterion in TMB, with sparse loops. Indices start at 0.
#include <TMB.hpp>

// A quantity by step (or period) and row: a known table, plus free values times their basis.
template <class Type>
struct Quantity {
  matrix<Type> known, basis;
  vector<int> row, parameter;
  Quantity(SEXP x) {
    known = asMatrix<Type>(getListElement(x, "known"));
    basis = asMatrix<Type>(getListElement(x, "basis"));
    row = asVector<int>(getListElement(x, "row"));
    parameter = asVector<int>(getListElement(x, "parameter"));
  }
  matrix<Type> table(const vector<Type>& value) {
    matrix<Type> result = known;
    for (int e = 0; e < row.size(); e++)
      for (int t = 0; t < known.rows(); t++) result(t, row(e)) += basis(t, e) * value(parameter(e));
    return result;
  }
};

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_IVECTOR(pair_stock);
  DATA_IVECTOR(pair_tactic);
  DATA_IVECTOR(pair_landing);
  DATA_IVECTOR(option_strategy);
  DATA_IVECTOR(option_tactic);
  DATA_IVECTOR(tactic_stratum);
  DATA_IVECTOR(landing_stratum);
  DATA_IVECTOR(is_log);
  DATA_VECTOR(unit);
  DATA_STRUCT(capacity, Quantity);
  DATA_STRUCT(growth, Quantity);
  DATA_STRUCT(catchability, Quantity);
  DATA_STRUCT(cost, Quantity);
  DATA_STRUCT(units, Quantity);
  DATA_STRUCT(inaccessible, Quantity);
  DATA_IVECTOR(has_logit);
  DATA_MATRIX(price);
  DATA_IMATRIX(open);
  DATA_VECTOR(initial_biomass);
  DATA_VECTOR(trips_per_year);
  DATA_VECTOR(inertia);
  DATA_VECTOR(sensitivity);
  DATA_MATRIX(observed);
  DATA_IMATRIX(seen);
  DATA_VECTOR(precision);
  PARAMETER_VECTOR(theta);

  vector<Type> value(theta.size());
  for (int i = 0; i < theta.size(); i++) value(i) = is_log(i) ? exp(theta(i)) : theta(i) * unit(i);
  matrix<Type> K = capacity.table(value), r = growth.table(value), q = catchability.table(value);
  matrix<Type> C = cost.table(value), N = units.table(value), alpha = inaccessible.table(value);
  int steps = K.rows(), stocks = K.cols(), pairs = q.cols(), tactics = C.cols();
  int strategies = N.cols(), options = option_tactic.size(), periods = alpha.rows();
  int landings = landing_stratum.size(), strata = precision.size() - landings;
  for (int i = 0; i < pairs; i++)
    for (int p = 0; p < periods; p++)
      if (has_logit(i)) alpha(p, i) = invlogit(alpha(p, i));

  auto zeros = [](int n) { vector<Type> x(n); x.setZero(); return x; };
  const Type zero = 0;
  vector<Type> B = initial_biomass, share = zeros(options), squares = zeros(precision.size());
  matrix<Type> R(steps, tactics);
  for (int t = 0; t < steps; t++) {
    vector<Type> weight = zeros(options), sum = zeros(strategies), kept = zeros(strategies);
    for (int o = 0; o < options; o++) {
      int s = option_strategy(o), j = option_tactic(o), old = t >= periods ? t - periods : t - 1;
      if (!open(t, j)) {
        share(o) = 0;
        continue;
      }
      weight(o) = t ? exp(sensitivity(s) * R(t - 1, j)) + exp(sensitivity(s) * R(old, j)) : Type(1);
      share(o) *= inertia(s);
      sum(s) += weight(o);
      kept(s) += share(o);
    }
    vector<Type> movers = (Type(1) - kept) / sum, f = zeros(tactics);
    for (int o = 0; o < options; o++) {
      int s = option_strategy(o);
      share(o) += weight(o) * movers(s);
      f(option_tactic(o)) += N(t, s) * (trips_per_year(s) / periods) * share(o);
    }

    vector<Type> refuge(pairs), F = zeros(stocks), c = zeros(stocks);
    for (int i = 0; i < pairs; i++) {
      int k = pair_stock(i);
      refuge(i) = alpha(t % periods, i) * K(t, k);
      Type fishing = CppAD::CondExpGt(B(k), refuge(i), q(t, i) * f(pair_tactic(i)), zero);
      F(k) += fishing;
      c(k) += fishing * refuge(i);
    }
    for (int k = 0; k < stocks; k++) {
      Type rate = r(t, k) / periods, a = rate / K(t, k), half = (rate - F(k)) * Type(0.5);
      Type h = sqrt(half * half + a * c(k)), tau = tanh(h) / h;
      B(k) = (B(k) + tau * (half * B(k) + c(k))) / (Type(1) + tau * (a * B(k) - half));
    }

    vector<Type> effort = zeros(strata + 1), landed = zeros(landings + 1);
    for (int j = 0; j < tactics; j++) {
      R(t, j) = -C(t, j);
      effort(tactic_stratum(j)) += f(j);
    }
    for (int i = 0; i < pairs; i++) {
      Type above = B(pair_stock(i)) - refuge(i);
      Type per_trip = q(t, i) * CppAD::CondExpGt(above, zero, above, zero);
      R(t, pair_tactic(i)) += price(t, i) * per_trip;
      landed(pair_landing(i)) += per_trip * f(pair_tactic(i));
    }
    for (int e = 0; e < strata + landings; e++) {
      if (!seen(t, e)) continue;
      int l = e - strata;
      Type fitted = l < 0 ? effort(e) : log(Type(1) + landed(l) / effort(landing_stratum(l)));
      Type residual = fitted - observed(t, e);
      squares(e) += residual * residual;
    }
  }
  return (precision * squares).sum();
}
