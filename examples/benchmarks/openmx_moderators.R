# The classical model of moderated.py in OpenMx. Prints its seconds.
suppressMessages(library(OpenMx))
data <- read.csv(jsonlite::read_json(commandArgs(TRUE)[1])$data)
items <- grep("^y", names(data), value = TRUE)
p <- length(items)
coefficients <- function(name, start) {
  mxMatrix("Full", p, 3, free = TRUE, values = cbind(start, 0, 0), name = name)
}
model <- mxModel(
  "moderated",
  mxData(data, "raw"),
  mxMatrix("Full", 3, 1, values = 1, labels = c(NA, "data.age", "data.sex"), name = "x"),
  coefficients("loadings", sapply(data[items], sd) * 0.7),
  coefficients("intercepts", colMeans(data[items])),
  coefficients("residuals", log(sapply(data[items], var) / 2)),
  mxAlgebra(loadings %*% x, name = "lambda"),
  mxAlgebra(lambda %*% t(lambda) + vec2diag(exp(residuals %*% x)), name = "sigma"),
  mxAlgebra(t(intercepts %*% x), name = "mu"),
  mxExpectationNormal("sigma", "mu", dimnames = items),
  mxFitFunctionML()
)
cat(system.time(mxRun(model, silent = TRUE))[["elapsed"]])
