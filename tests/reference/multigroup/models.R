# Writes models.json: estimates, fit and modification indices under group.equal. Run it in this folder.
source("common.R")

case <- function(model, form, ..., indices = FALSE) {
  options <- list(...)
  given <- options
  # For ordered items, either word holds both equal in semopy_align. lavaan needs both words.
  both <- c("thresholds", "intercepts")
  if (!is.null(given$ordered) && any(both %in% given$group.equal)) given$group.equal <- union(given$group.equal, both)
  # lavaan leaves the scale factors of binary items fixed; semopy_align frees them, as Mplus does.
  freed <- if (form == "mixed") "; y3 ~*~ c(1, NA, NA)*y3; y4 ~*~ c(1, NA, NA)*y4"
  fit <- do.call("sem", c(list(paste0(model, freed), forms[[form]], group = "group"), given))
  estimates <- parameterEstimates(fit)
  estimates <- estimates[estimates$lhs != "x" & !(estimates$op == "~*~" & estimates$se == 0), ]
  estimates <- estimates[!(estimates$op == "~1" & estimates$lhs %in% options$ordered), ]
  out <- list(
    model = model, form = form, options = options, measures = measures(fit),
    parameters = rows(estimates, c("est", "se"))
  )
  if (indices) {
    found <- modindices(fit)
    out$indices <- rows(found[found$lhs != "x", ], c("mi", "epc", "sepc.all"))
    if (!is.null(options$group.equal)) out$releases <- releases(fit)
  }
  out
}

# The test of each equality frees one later group's parameter.
releases <- function(fit) {
  table <- parTable(fit)
  uni <- suppressWarnings(lavTestScore(fit, information = "expected"))$uni
  freed <- table[match(uni$rhs, table$plabel), ]
  freed$mi <- uni$X2
  freed$epc <- vapply(seq_len(nrow(uni)), function(i) {
    epc <- suppressWarnings(lavTestScore(fit, release = i, epc = TRUE, information = "expected"))$epc
    epc$epc[epc$plabel == uni$rhs[i]]
  }, 0)
  rows(freed, c("mi", "epc"))
}

scalar <- c("loadings", "intercepts")
thresholds <- c("loadings", "thresholds")
one <- "f =~ y1+y2+y3+y4"
structural <- paste(two, "; g ~ f; f ~ x; z ~ g")
freeze(list(
  configural = case(structural, "plain", estimator = "ML", indices = TRUE),
  partial = case(two, "plain", estimator = "ML", group.equal = scalar,
                 group.partial = c("f =~ y2", "y3 ~ 1"), indices = TRUE),
  std_lv = case(two, "plain", estimator = "MLR", group.equal = scalar, std.lv = TRUE, indices = TRUE),
  everything = case(paste(structural, "; y1 ~~ y5"), "plain", estimator = "MLR", group.equal = c(
    scalar, "means", "regressions", "residuals", "residual.covariances", "lv.variances"
  )),
  covariances = case(two, "plain", estimator = "ML", std.lv = TRUE,
                     group.equal = c("loadings", "lv.variances", "lv.covariances")),
  labels = case("f =~ y1 + c(a, b, a)*y2 + c(c, c, c)*y3 + c(d1, d2, d3)*y4; y1 ~ c(i, i, i)*1
                 f ~ c(0, NA, NA)*1; d1 == d2; gap := a - b", "plain", estimator = "MLR"),
  overruled = case("f =~ y1 + c(a, b, a)*y2 + y3 + c(0.7, NA, NA)*y4", "plain", estimator = "ML",
                   group.equal = "loadings"),
  second_order = case("f =~ y1+y2+y3; h =~ y4+y5; g =~ y6+y7+y8; s =~ f+g+h; s ~ 0*1; y5 ~~ y6",
                      "plain", estimator = "ML", group.equal = scalar),
  fiml = case(two, "gaps", estimator = "ML", missing = "fiml", group.equal = scalar, indices = TRUE),
  fiml_robust = case(paste(one, "; f ~ x"), "gaps", estimator = "MLR", missing = "fiml", group.equal = scalar),
  ordered = case(two, "four", estimator = "WLSMV", ordered = items, indices = TRUE),
  delta = case(one, "four", estimator = "WLSMV", ordered = items[1:4], group.equal = thresholds,
               group.partial = "y3 | t1", indices = TRUE),
  theta = case(paste(one, "; f ~ x"), "four", estimator = "WLSMV", ordered = items[1:4], std.lv = TRUE,
               parameterization = "theta", group.equal = thresholds, indices = TRUE),
  theta_strict = case(one, "three", estimator = "WLSMV", ordered = items[1:4], parameterization = "theta",
                      group.equal = c(thresholds, "residuals"), group.partial = "y2 ~~ y2"),
  mixed = case(two, "mixed", estimator = "WLSMV", ordered = items[1:4], group.equal = scalar)
), "models.json")
