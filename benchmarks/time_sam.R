# Times SAM on one stock: Rscript time_sam.R FOLDER [refits]. Prints its objective, then the seconds
# for a fit with standard errors and for five peels, and 0 if those stopped with an error; or with
# `refits`, the seconds for each refit.
suppressMessages(library(stockassessment))
folder <- commandArgs(trailingOnly = TRUE)[1]
read <- function(name) read.ices(list.files(folder, paste0(name, "\\.dat$"), full.names = TRUE))

data <- setup.sam.data(
  surveys = read("survey"), residual.fleet = read("cn"), prop.mature = read("mo"),
  stock.mean.weight = read("sw"), catch.mean.weight = read("cw"),
  dis.mean.weight = read("dw"), land.mean.weight = read("lw"), prop.f = read("pf"),
  prop.m = read("pm"), natural.mortality = read("nm"), land.frac = read("lf")
)
settings <- loadConf(data, file.path(folder, "results", "SAM_model.cfg"), patch = TRUE)
start <- defpar(data, settings)
fitting <- system.time(fit <- sam.fit(data, settings, start, silent = TRUE))
if (length(commandArgs(trailingOnly = TRUE)) > 1) {
  # As in a closed loop: one more year of data, from the last estimates, with no standard errors.
  last <- max(data$years)
  earlier <- runwithout(fit, year = last, silent = TRUE)$pl
  for (name in c("logN", "logF")) earlier[[name]] <- cbind(earlier[[name]], earlier[[name]][, ncol(earlier[[name]])])
  warm <- modifyList(start, earlier[setdiff(names(start), "missing")])
  warm <- Map(function(new, old) if (length(new) == length(old)) new else old, warm, start)
  model <- function() {
    parameters <- c(warm, list(missing = fit$pl$missing))
    made <- TMB::MakeADFun(fit$obj$env$data, parameters[names(fit$obj$env$parameters)],
      random = names(table(names(fit$obj$env$par)[fit$obj$env$random])), DLL = "stockassessment", silent = TRUE)
    nlminb(made$par, made$fn, made$gr, control = list(eval.max = 2000, iter.max = 1000))
  }
  taken <- system.time(for (i in 1:3) found <- model())
  stopifnot(abs(found$objective - fit$opt$objective) < 1e-3)
  cat("\nresult", taken[["elapsed"]] / 3, "\n")
  quit()
}
peeling <- system.time(peels <- try(retro(fit, year = 5, ncores = 1, silent = TRUE), silent = TRUE))
ended <- 1 * !inherits(peels, "try-error")
cat("\nresult", format(fit$opt$objective, digits = 12), fitting[["elapsed"]], peeling[["elapsed"]], ended, "\n")
