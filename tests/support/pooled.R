# The pooled model of subjects.csv, in which each site has its own intercept and covariates.
# Arguments: the family, the outcome, "single", "joint" or a transform, and then the covariates.
words <- commandArgs(trailingOnly = TRUE)
family <- words[1]
outcome <- words[2]
covariates <- words[-(1:3)]
subjects <- read.csv("subjects.csv", check.names = FALSE)

by_site <- function(rows, columns) {
  shared <- model.matrix(reformulate(c("1", columns)), rows)
  do.call(cbind, lapply(unique(rows$site), function(site) shared * (rows$site == site)))
}

of_genes <- function() {
  values <- as.matrix(read.csv("matrix.csv", row.names = 1, check.names = FALSE))[, subjects$sample]
  of_counts <- words[3] == "log-cpm"
  if (of_counts) {
    for (site in unique(subjects$site)) {
      own <- subjects$site == site
      values[, own] <- edgeR::cpm(edgeR::calcNormFactors(edgeR::DGEList(values[, own])), log = TRUE)
    }
    values <- values[rowMeans(values) > 0, ]
  }
  design <- cbind(by_site(subjects, covariates), model.matrix(reformulate(outcome), subjects)[, 2])
  fit <- limma::eBayes(limma::lmFit(values, unname(design)), trend = of_counts)
  top <- limma::topTable(fit, ncol(design), Inf, confint = TRUE)
  data.frame(id = rownames(top), effect = top$logFC, se = top$logFC / top$t, p = top$P.Value,
             low = top$CI.L)
}

of_feature <- function(id, x, others) {
  kept <- !is.na(x) & complete.cases(subjects[c(outcome, others)])
  rows <- subjects[kept, ]
  x <- x[kept]
  y <- rows[[outcome]]
  own <- by_site(rows, others)
  if (family == "linear") {
    fit <- lm(y ~ 0 + own + x)
    line <- summary(fit)$coefficients["x", ]
    return(data.frame(id, n = length(x), effect = line[1], se = line[2], p = line[4],
                      low = confint(fit)["x", 1]))
  }
  if (family == "logistic") {
    fits <- list(glm(y ~ 0 + own, binomial), glm(y ~ 0 + own + x, binomial, epsilon = 1e-12))
  } else {
    library(survival)
    without <- Surv(rows$days, y) ~ strata(rows$site)
    if (length(others)) without <- update(without, . ~ . + own)
    fits <- list(coxph(without), coxph(update(without, . ~ . + x)))
  }
  ratio <- 2 * as.numeric(logLik(fits[[2]]) - logLik(fits[[1]]))
  data.frame(id, n = length(x), effect = coef(fits[[2]])["x"],
             se = sqrt(vcov(fits[[2]])["x", "x"]), p = pchisq(ratio, 1, lower.tail = FALSE))
}

of_table <- function() {
  features <- setdiff(names(subjects), c("site", "days", outcome, covariates))
  do.call(rbind, lapply(features, function(name) {
    x <- subjects[[name]]
    others <- c(covariates, if (words[3] == "joint") setdiff(features, name))
    if (is.numeric(x)) return(of_feature(name, x, others))
    values <- sort(unique(x))
    if (length(values) == 2) values <- values[2]
    do.call(rbind, lapply(values, function(v) of_feature(paste0(name, "=", v), 1 * (x == v), others)))
  }))
}

write.csv(if (family == "limma") of_genes() else of_table(), "fitted.csv", row.names = FALSE)
