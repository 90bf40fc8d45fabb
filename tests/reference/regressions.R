# Writes regressions.csv, with what lm, emmeans, lme4, nlme and MASS give on tables that the tests have.
# Run it from this folder, with statsmodels' randhie.csv: Rscript regressions.R path/to/randhie.csv
suppressMessages({library(emmeans); library(MASS)})
bundled <- function(name) read.csv(file.path("../../data", paste0(name, ".csv")), na.strings = "")
penguins <- na.omit(bundled("penguins"))
crime <- transform(bundled("statecrime"), g = ifelse(urban > 60, "b", "a"), h = ifelse(white > 80, "v", "u"))
wine <- transform(bundled("wine"), g = paste0("c", cultivar), h = ifelse(ash > 2.35, "v", "u"))
tables <- list(
  penguins = with(penguins, data.frame(y = body_mass_g, x = flipper_length_mm, g = species, h = sex)),
  statecrime = with(crime, data.frame(y = poverty, x = hs_grad, g, h)),
  wine = with(wine, data.frame(y = alcohol, x = hue, g, h))
)
rows <- list()
keep <- function(table, what, values) {
  rows[[length(rows) + 1]] <<- data.frame(table, what, values = paste(sprintf("%.10g", values), collapse = " "))
}
for (name in names(tables)) {
  d <- tables[[name]]
  small <- lm(y ~ x + g, d)
  large <- lm(y ~ g * h + g * x + I(x^2), d)
  keep(name, "small", t(coef(summary(small))[c(1, 3:length(coef(small)), 2), c(1, 2, 4)]))
  keep(name, "anova", unlist(anova(small, large)[2, c("F", "Df", "Res.Df", "Pr(>F)")]))
  keep(name, "aic", c(AIC(small), AIC(large), AIC(lm(log(y) ~ x + g, d)) + 2 * sum(log(d$y))))
  at <- list(x = median(d$x))
  trends <- emtrends(large, "g", var = "x", at = at, delta.var = 1e-7 * at$x)
  keep(name, "slopes", t(summary(trends)[, c("x.trend", "SE", "lower.CL", "upper.CL")]))
  crossed <- contrast(emmeans(large, ~ g * h, at = at), interaction = "trt.vs.ctrl", adjust = "none")
  keep(name, "interaction", t(summary(crossed)[, c("estimate", "SE", "p.value")]))
}
d <- transform(tables$penguins, site = seq_along(y) %/% 20)
keep("penguins", "other aic", c(
  AIC(lme4::lmer(y ~ x + (1 | site), d, REML = FALSE)),
  AIC(nlme::gls(y ~ x, d, weights = nlme::varIdent(form = ~ 1 | g), method = "ML")),
  AIC(survival::survreg(survival::Surv(pmin(y, 5500), y < 5500) ~ x, d, dist = "gaussian")),
  AIC(lm(y ~ x, d, weights = x^-4))
))
visits <- read.csv(commandArgs(TRUE)[1])[seq(1, 20190, 10), ]
fit <- glm.nb(mdvis ~ lncoins + idp + disea, visits, control = glm.control(1e-12, 100))
keep("randhie", "negbin", c(coef(fit), 1 / fit$theta, AIC(fit)))
write.csv(do.call(rbind, rows), "regressions.csv", row.names = FALSE)
