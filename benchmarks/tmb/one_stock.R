# Compiles one_stock.cpp in the working folder, fits and refits task.json, and writes answer.json.
suppressMessages(library(TMB))
task <- jsonlite::fromJSON("task.json")
seconds <- function(expression) system.time(expression)[["elapsed"]]

compiling <- seconds(compile("one_stock.cpp", flags = "-O2", framework = "TMBad"))
dyn.load(dynlib("one_stock"))
model_at <- function(parameters, map = list()) {
  MakeADFun(task$data, parameters, map, random = "log_biomass", DLL = "one_stock", silent = TRUE)
}
unconverged <- 0
minimised <- function(model, start) {
  found <- suppressWarnings(nlminb(start, model$fn, model$gr))
  unconverged <<- unconverged + (found$convergence != 0)
}

fitting <- seconds({
  model <- model_at(task$start)
  minimised(model, model$par)
  report <- sdreport(model)
})
best <- model$env$parList(par = model$env$last.par.best)

# Each refit begins at the estimates, and reuses the tape.
refits <- function(map, with_errors) {
  model <- model_at(best, map)
  first <- model$env$last.par
  seconds(for (i in seq_len(nrow(task$replicates))) {
    model$env$data$index <- task$replicates[i, ]
    model$env$last.par.best <- model$env$last.par <- first
    model$env$value.best <- Inf
    minimised(model, model$par)
    if (with_errors) sdreport(model)
  })
}
held <- list(log_sd = factor(c(NA, NA)))

answer <- list(
  compile_seconds = compiling,
  fit_seconds = fitting,
  estimates = c(best$theta, report$value),
  errors = c(sqrt(diag(report$cov.fixed))[1:4], report$sd),
  sds = exp(best$log_sd),
  refit_seconds = refits(held, FALSE),
  refit_seconds_with_sdreport = refits(held, TRUE),
  unconverged = unconverged,
  version = paste0("TMB ", packageVersion("TMB"), ", R ", getRversion())
)
jsonlite::write_json(answer, "answer.json", auto_unbox = TRUE, digits = NA, na = "null")
