# Times SAM on one stock: Rscript time.R FOLDER. Prints its objective, then the seconds for a fit
# with standard errors and for five peels.
suppressMessages(library(stockassessment))
folder <- commandArgs(trailingOnly = TRUE)[1]
table <- function(name) read.ices(list.files(folder, paste0(name, "\\.dat$"), full.names = TRUE))

data <- setup.sam.data(
  surveys = table("survey"), residual.fleet = table("cn"), prop.mature = table("mo"),
  stock.mean.weight = table("sw"), catch.mean.weight = table("cw"),
  dis.mean.weight = table("dw"), land.mean.weight = table("lw"), prop.f = table("pf"),
  prop.m = table("pm"), natural.mortality = table("nm"), land.frac = table("lf")
)
settings <- loadConf(data, file.path(folder, "results", "SAM_model.cfg"), patch = TRUE)
start <- defpar(data, settings)
fitting <- system.time(fit <- sam.fit(data, settings, start, silent = TRUE))
peeling <- system.time(retro(fit, year = 5, ncores = 1, silent = TRUE))
cat("\nresult", format(fit$opt$objective, digits = 12), fitting[["elapsed"]], peeling[["elapsed"]], "\n")
