# Prints the median seconds that lavaan takes for the configural fits, group by group.
suppressMessages(library(lavaan))
job <- jsonlite::read_json(commandArgs(TRUE)[1])
data <- read.csv(job$data)
groups <- split(data, data$group)
fit <- function(rows) {
  options <- list(model = job$model, data = rows, std.lv = TRUE, meanstructure = TRUE)
  stopifnot(lavInspect(do.call("sem", c(options, job$options)), "converged"))
}
if (job$runs > 1) fit(groups[[1]])
cat(median(replicate(job$runs, system.time(lapply(groups, fit))[["elapsed"]])))
