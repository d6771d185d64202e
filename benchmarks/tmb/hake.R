# Times the TMB twin of `pacific_hake`. Usage: Rscript hake.R FOLDER TASK
# FOLDER holds hake.cpp and TASK.json; the results go to TASK.out.json.
suppressMessages({library(TMB); library(jsonlite)})
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
task <- arguments[2]
given <- fromJSON(paste0(task, ".json"))

seconds <- function(expression) {
  started <- Sys.time()
  force(expression)
  as.numeric(Sys.time() - started, units = "secs")
}
fastest <- function(rounds, work) min(replicate(rounds, seconds(work())))
make <- function(data = given$data, x = given$start, nuisance = numeric(0), ...) {
  parameters <- list(theta = x[1:7], nuisance = nuisance, deviation = x[-(1:7)])
  MakeADFun(data, parameters, DLL = "hake", silent = TRUE, ...)
}
minimise <- function(start, value, gradient) {
  suppressWarnings(nlminb(start, value, gradient, control = list(iter.max = 1000, eval.max = 2000)))
}
# The variances are held at first, or the joint density's spike draws the search in.
mode_of <- function(model) {
  x <- model$par
  if ("deviation" %in% names(x)) {
    with_rest <- function(rest) replace(x, -(6:7), rest)
    held <- minimise(x[-(6:7)], function(r) model$fn(with_rest(r)), function(r) model$gr(with_rest(r))[-(6:7)])
    x <- with_rest(held$par)
  }
  minimise(x, model$fn, model$gr)
}
fit <- function(model) {
  best <- mode_of(model)
  list(best = best, report = sdreport(model, best$par))
}
estimates <- function(fitted) {
  table <- summary(fitted$report, "report")
  list(objective = fitted$best$objective, value = unname(table[, 1]), se = unname(table[, 2]))
}

if (task == "first") {
  unlink(c("hake.o", dynlib("hake")))
  compiling <- seconds(compile("hake.cpp"))
}
dyn.load(dynlib("hake"))

result <- switch(task,
  first = list(seconds = compiling + seconds(fit(make()))),
  gradient = {
    model <- make()
    points <- lapply(1:500, function(i) given$point + 1e-9 * i)
    # One reverse sweep, which makes its own forward sweep: the least that TMB can do.
    taken <- fastest(5, function() for (x in points) model$gr(x))
    list(seconds = taken / length(points), value = model$fn(given$point), gradient = c(model$gr(given$point)))
  },
  fit = {
    model <- make()
    c(estimates(fit(model)), seconds = fastest(5, function() fit(model)))
  },
  laplace = {
    model <- make(modifyList(given$data, list(marginal = 1L)), nuisance = given$nuisance, random = "deviation")
    taken <- seconds(result <- fit(model))
    c(estimates(result), seconds = taken)
  },
  replicates = {
    taken <- seconds(values <- sapply(seq_len(nrow(given$landings)), function(i) {
      data <- modifyList(given$data, list(
        landings = given$landings[i, ], log_index = given$log_index[i, ],
        log_proportion = given$log_proportion[i, , ]
      ))
      tryCatch(fit(make(data, given$starts[i, ]))$best$objective, error = function(e) NA)
    }))
    list(seconds = taken / length(values), objective = values)
  },
  refits = {
    # One run of a closed loop: each year starts from the last one's mode, with no standard errors.
    years <- fromJSON(paste0(task, ".json"), simplifyDataFrame = FALSE)$years
    x <- given$start
    taken <- seconds(for (data in years) {
      model <- make(data, c(x, numeric(7 + length(data$landings) - length(x))))
      x <- unname(minimise(model$par, model$fn, model$gr)$par)
    })
    list(seconds = taken / length(years), last = x)
  },
  metropolis = {
    set.seed(1)
    model <- make(modifyList(given$data, list(jacobian = 1L)))
    x <- mode_of(model)$par
    root <- t(chol(solve(model$he(x)))) * 2.38 / sqrt(length(x))
    kept <- matrix(0, given$steps / given$thin, length(x))
    value <- model$fn(x)
    taken <- seconds(for (step in seq_len(given$steps)) {
      trial <- x + c(root %*% rnorm(length(x)))
      trial_value <- model$fn(trial)
      if (is.finite(trial_value) && log(runif(1)) < value - trial_value) {
        x <- trial
        value <- trial_value
      }
      if (step %% given$thin == 0) kept[step / given$thin, ] <- x
    })
    list(seconds = taken, draws = kept)
  }
)
write_json(result, paste0(task, ".out.json"), digits = NA, auto_unbox = TRUE, na = "null")
