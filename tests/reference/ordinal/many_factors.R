# Simulates many_factors.csv, and freezes mirt's fits to it in many_factors.json. Run in this folder.
# The stochastic algorithm runs three times, which shows its Monte Carlo error.
suppressMessages(library(mirt))
set.seed(1)
n <- 400
answers <- function(predictor, prefix) {
  y <- apply(predictor + rlogis(length(predictor)), 2, findInterval, c(-1, 1.2))
  colnames(y) <- paste0(prefix, seq_len(ncol(y)))
  y
}
normal <- function(count, r) sqrt(r) * rnorm(n) + sqrt(1 - r) * matrix(rnorm(n * count), n)
own <- rep(1:4, each = 4)
bi <- answers(1.5 * rnorm(n) + 1.3 * normal(4, 0)[, own], "b")
# Each specific factor joins two items of either primary factor.
crossed <- rep(rep(1:3, each = 2), 2)
two <- answers(1.6 * normal(2, 0.4)[, rep(1:2, each = 6)] + 1.3 * normal(3, 0)[, crossed], "t")
five <- answers(1.7 * normal(5, 0.4)[, rep(1:5, each = 3)], "c")
bi[sample(length(bi), 150)] <- NA
write.csv(cbind(bi, two, five), "many_factors.csv", row.names = FALSE, na = "")

frozen <- function(fit) {
  found <- coef(fit, simplify = TRUE)
  list(items = as.data.frame(found$items), cov = found$cov, logl = extract.mirt(fit, "logLik"))
}
exact <- list(TOL = 1e-5, verbose = FALSE, technical = list(NCYCLES = 5000))
primary <- mirt.model("g1 = 1-6\ng2 = 7-12\nCOV = g1*g2")
correlated <- mirt.model("a = 1-3\nb = 4-6\nc = 7-9\nd = 10-12\ne = 13-15\nCOV = a*b*c*d*e")
stochastic <- function(seed) {
  frozen(mirt(five, correlated, method = "MHRM", verbose = FALSE, technical = list(set.seed = seed)))
}
found <- list(
  bi = frozen(do.call(bfactor, c(list(bi, own, quadpts = 25), exact))),
  two = frozen(do.call(bfactor, c(list(two, crossed, primary, quadpts = 17), exact))),
  five = lapply(1:3, stochastic),
  version = as.character(packageVersion("mirt"))
)
jsonlite::write_json(found, "many_factors.json", auto_unbox = TRUE, digits = 6)
