# Writes metafor.csv: made-up studies, each with metafor's DerSimonian-Laird fit of its hypothesis.
set.seed(1)
rows <- lapply(1:40, function(at) {
  sites <- sort(sample(6, 1 + at %% 6))
  se <- signif(exp(rnorm(length(sites), -2, 0.8)), 4)
  effect <- signif(rnorm(length(sites), at %% 3 / 4, sqrt(se^2 + at %% 2 / 10)), 4)
  fit <- metafor::rma(effect, sei = se, method = "DL")
  data.frame(id = paste0("h", at), site = sites, effect, se, fit_effect = fit$beta[1],
             fit_se = fit$se, fit_ci_low = fit$ci.lb, fit_p_value = fit$pval, fit_tau2 = fit$tau2,
             fit_cochran_q = fit$QE, fit_i2 = fit$I2, fit_p_heterogeneity = fit$QEp)
})
write.csv(do.call(rbind, rows), "metafor.csv", row.names = FALSE, quote = FALSE)
