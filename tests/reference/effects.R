# Writes effects.csv from effects_rows.csv, which tests/test_several_effects.py simulates.
library(lme4)
d <- read.csv("effects_rows.csv")
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
out <- function(name, values) cat(name, format(unname(values), digits = 9), "\n", sep = ",")
spreads <- function(fit) sort(with(as.data.frame(VarCorr(fit)), sdcor))
report <- function(name, fit) {
  out(name, c(fixef(fit), sqrt(diag(as.matrix(vcov(fit)))), spreads(fit), AIC(refitML(fit))))
}
sink("effects.csv")
for (term in c("(1 | site/plot)", "(1 | plot) + (1 | rater)", "(x | plot) + (x | rater)",
               "(x || site) + (1 | plot)")) {
  report(term, lmer(as.formula(paste("y ~ x + arm +", term)), d, control = tight))
}
report("weights", lmer(y ~ x + arm + (1 | site/plot), d, weights = w, control = tight))
fit <- nlme::lme(y ~ x + arm, d, ~ 1 | site/plot, weights = nlme::varIdent(form = ~ 1 | arm))
out("spread", c(nlme::fixef(fit), sqrt(diag(vcov(fit))), abs(coef(fit$modelStruct$varStruct))))
small <- lmer(y ~ x + arm + (1 | plot), d, control = tight)
out("ratio", REMLcrit(small) - REMLcrit(update(small, . ~ . + (1 | rater))))
sink()
