# Writes moments.json: the means and covariances of what lavaan's simulateData draws.
library(lavaan)
set.seed(1)
populations <- list(
  defaults = "f =~ y1 + y2 + 0.5*y3\ng =~ y4 + start(0.7)*y5\ng ~~ 0.3*f",
  groups = "f =~ 0.8*y1 + c(0.5, 0.9)*y2 + -0.6*y3\nf ~ c(0, 0.5)*1\nf ~~ c(1, 2)*f
            y1 ~ 3*1\ny2 ~~ c(0.4, 0.2)*y2 + 0.1*y3",
  structural = "f =~ 1*y1 + 0.7*y2\ng =~ 1*y3 + 0.7*y4\ng ~ 0.5*f + -0.3*x1\nf ~ 0.4*x1 + 0.2*x2
                x1 ~~ 2*x1 + 0.5*x2\nx1 ~ c(1, -1)*1\nz ~ 0.6*g",
  ordered = "f =~ 0.8*y1 + 0.6*y2 + 0.5*y3\nf ~~ c(1, 1.3)*f\nf ~ c(0, 0.4)*1
             y1 | -0.5*t1 + c(0.5, 1)*t2\ny2 | 0.2*t1"
)
# simulateData() centres the latent responses, so the factor's mean is moved into the thresholds.
shifted <- "f =~ 0.8*y1 + 0.6*y2 + 0.5*y3\nf ~~ c(1, 1.3)*f\ny3 ~ c(0, 0.2)*1
            y1 | c(-0.5, -0.82)*t1 + c(0.5, 0.68)*t2\ny2 | c(0.2, -0.04)*t1"
cases <- lapply(names(populations), function(name) {
  ordered <- name == "ordered"
  data <- simulateData(if (ordered) shifted else populations[[name]], sample.nobs = rep(if (ordered) 1e6 else 1e4, 2),
                       meanstructure = TRUE, empirical = !ordered)
  parts <- split(data[names(data) != "group"], data$group)
  list(name = name, population = populations[[name]], variables = names(parts[[1]]),
       mean = unname(lapply(parts, function(x) unname(colMeans(x)))),
       cov = unname(lapply(parts, function(x) unname(cov(x)))))
})
jsonlite::write_json(cases, "moments.json", auto_unbox = TRUE, digits = 3)
