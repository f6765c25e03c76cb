# Freezes lavaan's fits of items.csv in fits.json. Run in this folder, after first_stage.R.
library(lavaan)
source("gaps.R")
items <- read.csv("items.csv")

two <- "f1 =~ y1 + y2 + y3; f2 =~ y4 + y5 + y6"
binary <- "f1 =~ b1 + b2 + b3; f2 =~ b4 + b5 + b6"
mixed <- "f1 =~ y1 + y2 + z1; f2 =~ b4 + z2 + y6"
one <- "f =~ y1 + y2 + y3 + y4"
covariates <- "; f1 + f2 ~ x1 + x2; y2 ~ x2"
case <- function(model, estimator = "WLSMV", parameterization = "delta", gaps = FALSE, ...) {
  names <- unique(regmatches(model, gregexpr("[ybz][1-6]", model))[[1]])
  options <- list(estimator = estimator, parameterization = parameterization, ...,
                  ordered = I(grep("^[yb]", names, value = TRUE)))
  list(model = model, gaps = I(if (gaps) names else character()), options = options)
}
scalar <- I(c("loadings", "thresholds"))
cases <- list(
  delta = case(two),
  theta = case(two, parameterization = "theta"),
  binary = case(binary),
  binary_theta = case(binary, parameterization = "theta"),
  mixed = case(mixed),
  mixed_theta = case(mixed, parameterization = "theta"),
  pairwise = case(two, gaps = TRUE, missing = "pairwise"),
  mixed_pairwise = case(mixed, gaps = TRUE, missing = "pairwise"),
  listwise = case(one, gaps = TRUE, missing = "listwise"),
  covariates = case(paste(two, covariates)),
  covariates_theta = case(paste(two, covariates), parameterization = "theta"),
  mixed_covariates = case(paste(mixed, covariates), gaps = TRUE, missing = "pairwise"),
  structural = case("f1 =~ y1 + y2 + y3; f2 =~ y4 + y5 + y6 + y3; f2 ~ f1; y1 ~~ c(0, NA)*y4"),
  # A wrong model, which misses the variance of z1.
  mediator = case("f1 =~ y1 + y2; f2 =~ y4 + y6; z1 ~ f1; f2 ~ z1"),
  dwls = case(one, "DWLS"),
  ulsmv = case(one, "ULSMV"),
  ulsmv_mixed = case(mixed, "ULSMV", "theta"),
  wls = case(one, "WLS"),
  wls_mixed = case(mixed, "WLS"),
  wls_covariates = case(paste(one, "; f ~ x1"), "WLS", "theta"),
  continuous = case("f =~ z1 + z2 + z3 + z4"),
  scalar = case(one, group_equal = scalar),
  scalar_theta = case(one, parameterization = "theta", group_equal = scalar)
)

# With covariates, lavPredict() does not give the posterior modes, so they are found from the estimates.
modes <- function(fit, rows) {
  table <- parTable(fit)
  est <- setNames(table$est, paste0(table$lhs, table$op, table$rhs))
  ys <- paste0("y", 1:6)
  factor <- rep(1:2, each = 3)
  psi <- matrix(est[c("f1~~f1", "f1~~f2", "f1~~f2", "f2~~f2")], 2)
  residual <- sqrt(est[paste0(ys, "~~", ys)])
  t(vapply(seq_len(nrow(rows)), function(i) {
    prior <- est[c("f1~x1", "f2~x1")] * rows$x1[i] + est[c("f1~x2", "f2~x2")] * rows$x2[i]
    limits <- vapply(ys, function(y) {
      cuts <- c(-Inf, est[startsWith(names(est), paste0(y, "|"))], Inf)
      cuts[match(rows[i, y], sort(unique(items[[y]]))) + 0:1]
    }, c(0, 0))
    depth <- function(f) {
      mean <- est[paste0("f", factor, "=~", ys)] * f[factor] + (ys == "y2") * est["y2~x2"] * rows$x2[i]
      chance <- pnorm((limits[2, ] - mean) / residual) - pnorm((limits[1, ] - mean) / residual)
      mahalanobis(f, prior, psi) / 2 - sum(log(chance))
    }
    unname(optim(prior, depth, method = "BFGS", control = list(reltol = 1e-14))$par)
  }, c(0, 0)))
}

for (name in names(cases)) {
  options <- lapply(cases[[name]]$options, unclass)
  names(options) <- sub("_", ".", names(options))
  # Without "intercepts", lavaan frees those of the latent responses.
  if (!is.null(options$group.equal)) options$group.equal <- c(options$group.equal, "intercepts")
  # Here DWLS has robust errors and the scaled test, which in lavaan it has only on request.
  if (name == "dwls") options <- c(options, se = "robust.sem", test = "scaled.shifted")
  fit <- do.call("sem", c(options, list(
    model = cases[[name]]$model, data = with_gaps(items, cases[[name]]$gaps), group = "g",
    std.lv = is.null(options$group.equal)
  )))
  table <- parameterEstimates(fit)
  table <- table[!table$lhs %in% c("x1", "x2") & table$se > 0, ]
  cases[[name]]$parameters <- as.list(table[c("group", "lhs", "op", "rhs", "est", "se")])
  measures <- unclass(fitMeasures(fit, fm.args = list(robust = FALSE)))
  cases[[name]]$measures <- as.list(measures[grep("^(chisq|df|npar|baseline.chisq|cfi|tli|rmsea|srmr)(.scaled)?$", names(measures))])
  if (name %in% c("delta", "theta", "mixed_theta", "covariates_theta")) {
    # From group b alone and delta: lavaan's multigroup scores change with the parameterization.
    alone <- sem(cases[[name]]$model, items[items$g == "b", ], ordered = options$ordered, std.lv = TRUE)
    has_covariates <- name == "covariates_theta"
    cases[[name]]$scores <- if (has_covariates) modes(alone, items[items$g == "b", ][1:8, ]) else lavPredict(alone)[1:8, ]
  }
}

marginal <- sem(one, items[items$g == "a", ], ordered = TRUE, estimator = "MML", std.lv = TRUE,
                integration.ngh = 41, se = "none", test = "none")
table <- parameterEstimates(marginal)
cases$marginal <- list(model = one, logl = -marginal@optim$fx,
                       parameters = as.list(table[table$op %in% c("=~", "|"), c("lhs", "op", "rhs", "est")]))
lines <- vapply(cases, jsonlite::toJSON, "", auto_unbox = TRUE, digits = I(7), na = "null")
writeLines(paste0("{\n", paste0('"', names(cases), '": ', lines, collapse = ",\n"), "\n}"), "fits.json")
