# Writes lavaan.json: efa() blocks fitted to Holzinger and Swineford's data. Run it in this folder.
library(lavaan)

scores <- HolzingerSwineford1939
items <- paste0("x", 1:9)
# The same tests in three categories, cut at fixed scores.
cuts <- rbind(c(4.4, 5.6, 1.7, 2.5, 3.9, 1.6, 3.7, 5.02, 4.9), c(5.4, 6.4, 2.7, 3.5, 4.9, 2.5, 4.6, 5.92, 5.8))
answers <- scores
for (j in 1:9) answers[[items[j]]] <- findInterval(scores[[items[j]]], cuts[, j])

block <- function(name, factors, tests) {
  paste(paste0('efa("', name, '")*', factors, collapse = " + "), "=~", paste(items[tests], collapse = " + "))
}
three <- block("b", c("f1", "f2", "f3"), 1:9)
target <- ifelse(diag(3)[rep(1:3, each = 3), ] == 1, NA, 0)

# For its errors, lavaan takes the items' variances and Kaiser's weights from the rotated
# loadings without the factor correlations. These are then not the weights of the rotation, so
# errors are kept both as shipped and with the correlations put in. (rotation.se = "delta" has no
# such fault, but its finite differences are good to only about 0.01.)
name <- "lav_model_efa_rotate_border_x"
shipped <- corrected <- getFromNamespace(name, "lavaan")
uncorrelated <- "\\1(a %*% t(chol(mlist$psi[lv_idx, lv_idx])))"
body(corrected) <- parse(text = gsub("(tcrossprod|kaiser_weights)\\(a\\)", uncorrelated, deparse(body(shipped))))[[1]]

# Under equal loadings, lavaan standardizes with the groups' average residual variances. Those of
# the first group are put in their place, as in semopy_align.
rotating <- getFromNamespace("lav_model_efa_rotate_x", "lavaan")
average <- 'Reduce("+", theta_list)/lavmodel@ngroups'
body(rotating) <- parse(text = sub(average, "theta_list[[1]]", deparse(body(rotating), 500), fixed = TRUE))[[1]]
assignInNamespace("lav_model_efa_rotate_x", rotating, "lavaan")

run <- function(model, rotation = "geomin", arguments = list(), data = scores, ...) {
  arguments <- c(arguments, gpa.tol = 1e-6, max.iter = 2000, rstarts = 10)
  fits <- lapply(c(shipped, corrected), function(version) {
    assignInNamespace(name, version, "lavaan")
    set.seed(1)
    sem(model, data, rotation = rotation, rotation.args = arguments, meanstructure = TRUE, ...)
  })
  stopifnot(lavInspect(fits[[1]], "converged"))
  table <- parameterEstimates(fits[[1]])
  table$corrected <- parameterEstimates(fits[[2]])$se
  if (is.null(table$group)) table$group <- 1
  table <- table[!table$lhs %in% c("ageyr", "sex") & table$op != "~*~", ]
  # With one group, the items' own parameters do not depend on the rotation.
  if (max(table$group) == 1) table <- table[!table$lhs %in% items & table$op != "~1", ]
  list(
    model = jsonlite::unbox(model),
    measures = lapply(as.list(fitMeasures(fits[[1]], c("chisq", "df"))), jsonlite::unbox),
    group = table$group,
    key = trimws(paste(table$lhs, table$op, table$rhs)),
    est = table$est,
    se = table$se,
    corrected = table$corrected
  )
}

rotations <- list(
  geomin = list("geomin"),
  geomin_orthogonal = list("geomin", list(orthogonal = TRUE, geomin.epsilon = 0.1)),
  geomin_raw = list("geomin", list(std.ov = FALSE, geomin.epsilon = 0.01)),
  quartimin = list("quartimin"),
  quartimin_kaiser = list("quartimin", list(row.weights = "kaiser")),
  oblimin = list("oblimin", list(oblimin.gamma = 0.3)),
  varimax = list("varimax"),
  quartimax = list("quartimax", list(orthogonal = TRUE)),
  cf = list("cf", list(cf.gamma = 0.3)),
  `cf-quartimax` = list("cf-quartimax"),
  `cf-varimax` = list("cf-varimax"),
  `cf-equamax` = list("cf-equamax"),
  `cf-parsimax` = list("cf-parsimax"),
  `cf-facparsim` = list("cf-facparsim"),
  target = list("pst", list(target = 0 * is.na(target), target.mask = 1 * !is.na(target))),
  `bi-geomin` = list("bigeomin", list(orthogonal = TRUE, geomin.epsilon = 0.01)),
  `bi-quartimin` = list("biquartimin", list(orthogonal = TRUE))
)
each <- function(...) lapply(rotations, function(x) do.call(run, c(three, x, list(...))))
schools <- list(group = "school", group.label = c("Grant-White", "Pasteur"))
scalar <- list(group.equal = c("loadings", "intercepts"))
jsonlite::write_json(list(
  cuts = cuts,
  ML = each(),
  WLSMV = each(data = answers, ordered = items),
  models = list(
    covariates = run(paste(three, "\nf1 + f2 + f3 ~ ageyr + sex")),
    beside_a_factor = run(paste(block("b", c("f1", "f2"), 1:6), "\ng =~ x7 + x8 + x9\ng ~ f1 + f2"), std.lv = TRUE),
    configural = do.call(run, c(three, "quartimin", schools)),
    metric = do.call(run, c(three, schools, group.equal = "loadings")),
    scalar = do.call(run, c(three, schools, scalar)),
    scalar_raw = do.call(run, c(three, schools, scalar, list(arguments = list(std.ov = FALSE))))
  )
), "lavaan.json", digits = 5)
