# Prints the seconds that mirt takes for the configural fits, group by group: by dimension reduction
# if the job names specific factors, and otherwise by the Metropolis-Hastings Robbins-Monro method.
suppressMessages(library(mirt))
job <- jsonlite::read_json(commandArgs(TRUE)[1], simplifyVector = TRUE)
data <- read.csv(job$data)
fit <- function(rows) {
  if (is.null(job$specific)) {
    mirt(rows, mirt.model(job$model), method = "MHRM", verbose = FALSE)
  } else {
    bfactor(rows, job$specific, mirt.model(job$model), SE = job$se, verbose = FALSE)
  }
}
cat(system.time(lapply(split(data[names(data) != "group"], data$group), fit))[["elapsed"]])
