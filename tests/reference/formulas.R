# Writes formulas-data.csv and formulas.csv, with what R's lm makes of each formula.
# Run it from this folder: Rscript formulas.R
library(splines)
set.seed(1)
n <- 126
d <- data.frame(
  x = round(runif(n, 1, 10), 3), z = round(rnorm(n), 3), w = round(runif(n, 1, 3), 3),
  t = runif(n) < 0.5, k = sample(rep_len(1:4, n)), year = sample(rep_len(2007:2009, n)),
  g = rep_len(c("a", "b", "c"), n), h = sample(c("u", "v"), n, TRUE)
)
d$y <- round(20 + d$x + d$z + 2 * d$t + (d$g == "b") + rnorm(n), 3)
d$v <- round(d$w - d$z + rnorm(n), 3)
write.csv(d, "formulas-data.csv", row.names = FALSE)
fitted_rows <- d[1:120, ]

formulas <- readLines("formulas.txt")
formulas <- formulas[nzchar(formulas) & !startsWith(formulas, "#")]
joined <- function(values) paste(sprintf("%.10g", values), collapse = " ")
rows <- lapply(formulas, function(text) {
  fit <- lm(as.formula(text), fitted_rows)
  # R computes mean(x), cut(x, 3) and the like afresh for new rows, so those are not compared.
  predicted <- NULL
  if (!grepl("mean\\(|cut\\(x, 3|cut.*quantile", text)) {
    predicted <- t(as.matrix(suppressWarnings(predict(fit, d)))[121:n, ])
  }
  data.frame(
    formula = text, coef = joined(coef(fit)), fitted = joined(t(as.matrix(fitted(fit))[1:6, ])),
    predicted = joined(predicted)
  )
})
write.csv(do.call(rbind, rows), "formulas.csv", row.names = FALSE)

# Bases on the fitted rows' scale, at points inside and outside their range.
at <- c(-2, 1.5, 4, 9.5, 14)
bases <- cbind(
  at, predict(poly(fitted_rows$x, 4), at), predict(ns(fitted_rows$x, df = 4), at)
)
colnames(bases) <- c("x", paste0("poly", 1:4), paste0("ns", 1:4))
write.csv(bases, "formulas-bases.csv", row.names = FALSE)
