# The forms of data.csv that the scripts fit; tests/multigroup.py makes the same ones.
library(lavaan)

plain <- read.csv("data.csv")
items <- paste0("y", 1:8)
cut_at <- function(cuts) {
  plain[items] <- lapply(plain[items], findInterval, cuts)
  plain
}
with_gaps <- function(data) {
  for (i in 1:8) data[(seq_len(nrow(data)) - 1) %% (i + 8) == i, items[i]] <- NA
  data
}
forms <- list(
  plain = plain,
  gaps = with_gaps(plain),
  four = cut_at(c(-0.705, 0.005, 0.705)),
  three = cut_at(c(-0.405, 0.505)),
  binary = cut_at(0.005)
)
forms$mixed <- plain
forms$mixed[1:2 + 1] <- forms$four[1:2 + 1]
forms$mixed[3:4 + 1] <- forms$binary[3:4 + 1]
two <- "f =~ y1+y2+y3+y4; g =~ y5+y6+y7+y8"

rows <- function(table, columns) {
  table <- as.data.frame(table)
  key <- trimws(paste(c("", "a", "b", "c")[table$group + 1], table$lhs, table$op, table$rhs))
  setNames(lapply(seq_along(key), function(i) signif(unlist(table[i, columns], use.names = FALSE), 6)), key)
}
measures <- function(fit) {
  names <- c("chisq", "df", "cfi", "rmsea", "bic", "chisq.scaled", "cfi.scaled", "rmsea.scaled")
  all <- fitMeasures(fit, fm.args = list(robust = FALSE))
  as.list(all[intersect(names, names(all))])
}
freeze <- function(cases, file) {
  lines <- vapply(cases, jsonlite::toJSON, "", auto_unbox = TRUE, digits = 6, na = "null")
  writeLines(c("{", paste0('"', names(cases), '": ', lines, collapse = ",\n"), "}"), file)
}
