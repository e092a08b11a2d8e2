// A state-space Schaefer model with known catches and one index, as lsjax's starter has it.
// The log biomasses are random effects. Process error acts at the end of each year.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(catches);
  DATA_VECTOR(index);
  DATA_UPDATE(index);
  DATA_VECTOR(prior_mean);
  DATA_VECTOR(prior_sd);
  PARAMETER_VECTOR(theta);  // logarithms of capacity, growth, first depletion and catchability
  PARAMETER_VECTOR(log_sd);  // of process and of observation
  PARAMETER_VECTOR(log_biomass);  // at the end of each year

  Type capacity = exp(theta(0)), growth = exp(theta(1)), shape = exp(-2 * log_sd(1));
  Type gain = exp(growth / 4), loss = 0;
  for (int i = 0; i < 3; i++) loss -= dnorm(theta(i), prior_mean(i), prior_sd(i), true);
  for (int i = 0; i < 2; i++) loss -= dnorm(Type(0.1), Type(0), exp(log_sd(i)), true);  // as in lsjax
  for (int year = 0; year < catches.size(); year++) {
    Type first = year ? log_biomass(year - 1) : theta(0) + theta(2);
    Type share = exp(first) / capacity, half = catches(year) / capacity / 8, mean = 0;
    for (int quarter = 0; quarter < 4; quarter++) {
      Type crowding = 1 + (share - half) * (gain - 1);
      share = (share - half) * gain / crowding - half;
      mean += log(crowding) / growth;
    }
    Type deviation = log_biomass(year) - log(share * capacity);
    loss -= dnorm(deviation, Type(0), exp(log_sd(0)), true);
    loss -= dgamma(index(year), shape, exp(theta(3) + deviation / 2) * mean * capacity / shape, true);
  }
  Type log_depletion = log_biomass(catches.size() - 1) - theta(0);
  Type log_msy = theta(0) + theta(1) - log(Type(4));
  ADREPORT(log_depletion);
  ADREPORT(log_msy);
  return loss;
}
