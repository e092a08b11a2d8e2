# Compiles fishery.cpp in the working folder, does what task.json asks, and writes answer.json.
suppressMessages(library(TMB))
task <- jsonlite::fromJSON("task.json")
seconds <- function(expression) system.time(expression)[["elapsed"]]
doubles <- function(x) if (is.list(x)) lapply(x, doubles) else x + 0

compiling <- seconds(compile("fishery.cpp", flags = "-O2", framework = "TMBad"))
dyn.load(dynlib("fishery"))
taping <- seconds(
  model <- MakeADFun(doubles(task$data), list(theta = task$truth), DLL = "fishery", silent = TRUE)
)

# lsjax is timed between these, so that a machine whose speed drifts slows both sides alike.
input <- file("stdin", "r")
in_turns <- function(count, work) lapply(seq_len(count), function(i) {
  cat("\nturn\n")
  flush(stdout())
  readLines(input, 1)
  work(i)
})

# nlminb asks for the value and then the gradient at each point.
round_seconds <- function(round) seconds(for (i in seq_len(nrow(task$points))) {
  model$fn(task$points[i, ])
  model$gr(task$points[i, ])
}) / nrow(task$points)

# Each evaluation's time and the lowest criterion so far, so that any stopping point can be read off.
fit <- function(i) {
  began <- proc.time()[["elapsed"]]
  times <- lowest <- numeric()
  value <- function(theta) {
    criterion <- model$fn(theta)
    lowest <<- c(lowest, min(tail(lowest, 1), criterion, 1e300, na.rm = TRUE))
    times <<- c(times, proc.time()[["elapsed"]] - began)
    criterion
  }
  try(suppressWarnings(nlminb(task$starts[i, ], value, model$gr, control = task$control)))
  list(seconds = I(times), criterion = I(lowest))
}

answer <- list(
  compile_seconds = compiling + taping,
  criteria = apply(task$points, 1, model$fn),
  gradient = as.vector(model$gr(task$points[1, ])),
  gradient_seconds = I(unlist(in_turns(task$rounds, round_seconds))),
  fits = in_turns(NROW(task$starts), fit),
  version = paste0("TMB ", packageVersion("TMB"), ", R ", getRversion())
)
jsonlite::write_json(answer, "answer.json", auto_unbox = TRUE, digits = NA, na = "null")
