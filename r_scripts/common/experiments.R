# Each experiment takes a reference, and gives one that runs without a known cause of wrong numbers.
# It wraps a function that a package calls, or changes the data. The package's own code runs as it is.

# An experiment in which the function `name`, as a package sees it, is changed by `change`.
changing <- function(package, name, change) function(reference) {
  if (!requireNamespace(package, quietly = TRUE)) return(reference)
  force(reference)
  function(...) {
    place <- asNamespace(package)
    while (!exists(name, place, inherits = FALSE)) place <- parent.env(place)
    original <- get(name, place)
    bind <- function(value) {
      unlockBinding(name, place)
      assign(name, value, place)
    }
    bind(change(original))
    on.exit(bind(original))
    reference(...)
  }
}

all_of <- function(...) function(reference) Reduce(function(x, own) own(x), list(...), reference)

in_mediate <- function(name, change) changing("mediation", name, change)

# mediate's bootstrap resamples a model's frame, so the frame gets the columns that its terms read.
resamples_whole_rows <- FALSE
with_raw_columns <- function(frame, data) {
  lacking <- setdiff(intersect(all.vars(attr(frame, "terms")), names(data)), names(frame))
  frame[lacking] <- data[rownames(frame), lacking, drop = FALSE]
  frame
}

# The models that have been fitted, each with its data.
fitted_models <- list()
if (exists("fit_described")) fit_described <- local({
  plain <- fit_described
  function(spec, data) {
    fit <- plain(spec, data)
    if (resamples_whole_rows && !isS4(fit)) fit$model <- with_raw_columns(fit$model, data)
    fitted_models[[length(fitted_models) + 1]] <<- list(fit = fit, data = data)
    fit
  }
})

model_with_terms <- function(object) Find(function(model) {
  identical(as_typed(formula(terms(model$fit))), as_typed(formula(object)))
}, fitted_models)

# The second derivatives, by steps of a thousandth of each parameter's own standard error.
scaled_hessian <- function(par, gradient) {
  steps <- rep(1e-9, length(par))
  for (pass in 1:3) {
    bends <- sapply(seq_along(par), function(j) {
      move <- steps[j] * (seq_along(par) == j)
      (gradient(par + move) - gradient(par - move)) / (2 * steps[j])
    })
    steps <- 1e-3 / sqrt(abs(diag(as.matrix(bends))))
  }
  (bends + t(bends)) / 2
}

scaled_inverse <- function(matrix) {
  scales <- 1 / sqrt(abs(diag(matrix)))
  solve(matrix * outer(scales, scales)) * outer(scales, scales)
}

# Newton's method goes on from where the search stopped, and the search then starts at its end.
converging <- function(optim) function(par, fn, gr = NULL, ...) {
  par <- optim(par, fn, gr, ...)$par
  if (is.null(gr)) return(optim(par, fn, gr, ...))
  for (iteration in 1:50) {
    step <- drop(scaled_inverse(scaled_hessian(par, gr)) %*% gr(par))
    if (abs(sum(step * gr(par))) < 1e-20) break
    while (!isTRUE(fn(par - step) <= fn(par) + 1e-9)) step <- step / 2
    par <- par - step
  }
  found <- optim(par, fn, gr, ...)
  found$par <- par
  found
}

# optim's Hessian takes the same step in every parameter. It is replaced where it is off by 1%.
with_scaled_hessian <- function(optim) function(par, fn, gr = NULL, ...) {
  found <- optim(par, fn, gr, ...)
  if (is.null(found$hessian) || is.null(gr)) return(found)
  fine <- scaled_hessian(found$par, gr)
  ratios <- tryCatch(
    diag(scaled_inverse(found$hessian)) / diag(scaled_inverse(fine)), error = function(error) NA
  )
  if (!isTRUE(max(abs(ratios - 1)) < 0.01)) found$hessian[] <- fine
  found
}

# So does lme4's, from which glmer takes its covariance.
with_scaled_steps <- function(deriv12) function(fun, x, ...) {
  scales <- parameter_scales(x)
  found <- deriv12(function(scaled) fun(scaled * scales), x / scales)
  fun(x)
  list(gradient = found$gradient / scales, Hessian = found$Hessian / outer(scales, scales))
}

# lme4 gives up a Hessian that solve() takes for singular, as it does one in very unequal units.
with_scaled_solve <- function(solve) function(a, b, ...) {
  if (!missing(b)) return(solve(a, b, ...))
  if (is.matrix(a) && isSymmetric(unname(a))) scaled_inverse(a) else solve(a, ...)
}

# It also gives one up if rounding makes an eigenvalue negative. Scaling keeps their true signs.
with_scaled_signs <- function(eigen) function(x, symmetric, only.values = FALSE, ...) {
  x <- as.matrix(x)
  if (only.values && all(diag(x) > 0)) x <- cov2cor(x)
  eigen(x, if (missing(symmetric)) isSymmetric(x) else symmetric, only.values, ...)
}

in_lme4 <- function(name, change) {
  if (exists("fit_mixed")) changing("lme4", name, change) else identity
}

# The symmetric root, by Jacobi's rotations, which keep small eigenvalues (Demmel and Veselic 1992).
accurate_root <- function(sigma) {
  vectors <- diag(nrow(sigma))
  pairs <- which(upper.tri(sigma), arr.ind = TRUE)
  for (sweep in 1:15) for (k in seq_len(nrow(pairs))) {
    two <- pairs[k, ]
    block <- sigma[two, two]
    if (block[1, 2] == 0) next
    angle <- atan(2 * block[1, 2] / (block[1, 1] - block[2, 2])) / 2
    turn <- matrix(c(cos(angle), sin(angle), -sin(angle), cos(angle)), 2)
    sigma[, two] <- sigma[, two] %*% turn
    sigma[two, ] <- crossprod(turn, sigma[two, ])
    sigma[two[1], two[2]] <- sigma[two[2], two[1]] <- 0
    vectors[, two] <- vectors[, two] %*% turn
  }
  vectors %*% (sqrt(pmax(diag(sigma), 0)) * t(vectors))
}

# The same standard normal draws, turned by the accurate root.
with_accurate_root <- function(rmvnorm) function(n, mean, sigma, ...) {
  standard <- rmvnorm(n, mean = 0 * mean, sigma = diag(length(mean)))
  root <- accurate_root(as.matrix(sigma))
  own <- seq_along(mean)
  standard[, own] <- sweep(standard[, own, drop = FALSE] %*% root, 2, mean, "+")
  standard
}

with_own_contrasts <- function(model.matrix) function(object, data, ...) {
  fit <- model_with_terms(object)$fit
  contrasts <- if (isS4(fit)) attr(lme4::getME(fit, "X"), "contrasts") else fit[["contrasts"]]
  if (is.null(contrasts) || ...length()) return(model.matrix(object, data, ...))
  # mediate may have put 0 and 1 in a logical's place.
  for (name in names(contrasts)) if (is.numeric(data[[name]])) data[[name]] <- data[[name]] == 1
  model.matrix(object, data, contrasts.arg = contrasts)
}

# A model frame holds a transform's values. They are computed again from its plain columns.
with_fresh_transforms <- function(kept) function(model.matrix) function(object, data, ...) {
  model <- model_with_terms(object)
  if (is.null(model)) return(model.matrix(object, data, ...))
  variables <- as.list(attr(object, "variables"))[-1]
  recipes <- as.list(attr(object, "predvars"))[-1]
  columns <- as.list(model$data[rownames(data), , drop = FALSE])
  plain <- intersect(names(data), names(columns))
  columns[plain] <- as.list(data)[plain]
  # Where mediate has set factor(g), g has that level's value.
  for (k in which(names(data) %in% kept & grepl("^(as[.])?factor[(][^(),]+[)]$", names(data)))) {
    name <- all.vars(variables[[k]])
    columns[[name]] <- model$data[[name]][match(data[[k]], as.character(model$data[[name]]))]
    if (name %in% plain) data[[name]] <- columns[[name]]
  }
  for (k in seq_along(variables)[-1]) {
    if (!is.call(variables[[k]]) || names(data)[k] %in% kept) next
    # A term that mediate has set, such as scale(dose), may lie inside this one.
    is_inside <- vapply(kept, grepl, NA, names(data)[k], fixed = TRUE) & !kept %in% names(model$data)
    recipe <- recipes[[k]]
    for (name in intersect(kept[is_inside], names(data))) {
      columns[[name]] <- data[[name]]
      recipe <- str2lang(gsub(name, paste0("`", name, "`"), deparse1(recipe), fixed = TRUE))
    }
    value <- eval(recipe, columns, environment(object))
    data[[k]] <- if (is.factor(value)) factor(value, levels(data[[k]]), ordered = is.ordered(value)) else value
  }
  model.matrix(object, data, ...)
}

# From draws of a model's response back to the values of the one column in it.
undone <- function(draws, model) {
  response <- formula(model$fit)[[2]]
  frame <- model.frame(model$fit)
  raw <- model$data[rownames(frame), all.vars(response)]
  if (is.factor(frame[[1]])) {
    by_level <- raw[match(levels(frame[[1]]), frame[[1]])]
    return(by_level[draws + !inherits(model$fit, "polr")])
  }
  switch(if (is.call(response)) as.character(response[[1]]) else "I",
    I = draws, log = exp(draws), log2 = 2^draws, log10 = 10^draws, log1p = expm1(draws),
    scale = mean(model$data[[all.vars(response)]]) + sd(model$data[[all.vars(response)]]) * draws,
    stop("The response cannot be undone.")
  )
}

# Each of the outcome's terms is computed from the mediator that a draw stands for.
with_mediator_on_its_scale <- function(mediator) function(model.matrix) function(object, data, ...) {
  model <- model_with_terms(object)
  if (is.null(model) || identical(model, fitted_models[[1]])) return(model.matrix(object, data, ...))
  name <- all.vars(formula(fitted_models[[1]]$fit)[[2]])
  columns <- as.list(model$data[rownames(data), , drop = FALSE])
  plain <- intersect(names(data), names(columns))
  columns[plain] <- as.list(data)[plain]
  columns[[name]] <- undone(data[[mediator]], fitted_models[[1]])
  recipes <- as.list(attr(object, "predvars"))[-1]
  for (k in seq_along(recipes)[-1]) {
    if (name %in% all.vars(recipes[[k]])) data[[k]] <- eval(recipes[[k]], columns, environment(object))
  }
  model.matrix(object, data, ...)
}

# medsens gets the same models, with the compared exposures as the first two levels, or as 0 and 1.
with_control_as_origin <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    treat <- analysis[["treat"]]
    values <- c(analysis[["control_value"]] %||% 0, analysis[["treat_value"]] %||% 1)
    if (!treat %in% names(data)) {
      # A term becomes a column, so that it can be coded again.
      data[[".exposure"]] <- drop(eval(checked_call(str2lang(treat)), data, formula_functions))
      for (model in c("model_m", "model_y")) {
        analysis[[model]]$formula <- gsub(treat, ".exposure", analysis[[model]]$formula, fixed = TRUE)
      }
      treat <- analysis[["treat"]] <- ".exposure"
    }
    if (is.numeric(data[[treat]])) {
      data[[treat]] <- (data[[treat]] - values[1]) / (values[2] - values[1])
      analysis[c("control_value", "treat_value")] <- list(0, 1)
    } else {
      data[[treat]] <- factor(data[[treat]], union(values, levels(factor(data[[treat]]))))
    }
    reference(data, analysis, options)
  }
}

# medsens stops when its coefficients' squared steps sum to under eps, whatever their units are.
with_relative_eps <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    fits <- lapply(analysis[c("model_m", "model_y")], fit_described, data)
    analysis[["medsens"]]$eps <- 1e-22 * sum(unlist(lapply(fits, coef))^2, na.rm = TRUE)
    reference(data, analysis, options)
  }
}

# Each summary in a formula, such as mean(m), keeps the value that it had in the first fit.
with_fixed_summaries <- function(reference) {
  known <- new.env()
  for (name in c("mean", "median", "sd", "min", "max")) formula_functions[[name]] <- local({
    summarise <- formula_functions[[name]]
    function(...) {
      call <- deparse1(sys.call())
      known[[call]] <- known[[call]] %||% summarise(...)
      known[[call]]
    }
  })
  reference
}

# The offset becomes one more column, whose coefficient is 1 in every draw.
with_offset_column <- function(model.matrix) function(object, data, ...) {
  offset <- Reduce(`+`, as.list(data)[attr(object, "offset")], 0)
  cbind(model.matrix(object, data, ...), offset = offset)
}

with_unit_coefficient <- function(rmvnorm) function(...) cbind(rmvnorm(...), offset = 1)

with_exact_ties <- function(pval) function(x, estimate) {
  rounding <- 1e-12 * max(abs(x[is.finite(x)]))
  exact <- function(values) replace(values, which(abs(values) < rounding), 0)
  pval(exact(x), exact(estimate))
}

with_exact_halves <- function(rbinom) function(n, size, prob) {
  rbinom(n, size, replace(prob, abs(prob - 0.5) < 1e-13, 0.5))
}

exposure_of <- function(analysis) all.vars(safe_formula(analysis$expData$object$formula)[[3]])[1]

# medflex runs on the unordered factor, and its coefficients are then put in polynomial coding.
with_unordered_exposure <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    exposure <- exposure_of(analysis)
    if (!is.ordered(data[[exposure]])) stop("The exposure is not ordered.")
    data[[exposure]] <- factor(data[[exposure]], ordered = FALSE)
    plain_rows <- ne_rows
    ne_rows <<- function(fit, ...) {
      final <- fit$neModelFit
      contrasts <- final$contrasts
      contrasts[paste0(exposure, 0:1)] <- "contr.poly"
      coded <- model.matrix(terms(final), model.frame(final), contrasts.arg = contrasts)
      turn <- qr.solve(coded, model.matrix(final))
      found <- plain_rows(fit, ...)
      rbind(
        coefficient_rows("model", drop(turn %*% coef(fit)), turn %*% vcov(fit) %*% t(turn)),
        found[!found$stage %in% c("coefficients", "covariance"), ]
      )
    }
    reference(data, analysis, options)
  }
}

with_factor_exposure <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    exposure <- exposure_of(analysis)
    values <- sort(unique(data[[exposure]]))
    if (!is.numeric(values) || !identical(values, c(0, 1))) stop("The exposure is not 0 and 1.")
    data[[exposure]] <- factor(data[[exposure]], 0:1, c("#0#", "#1#"))
    analysis$xRef <- if (!is.null(analysis$xRef)) paste0("#", unlist(analysis$xRef), "#")
    found <- reference(data, analysis, options)
    found$name <- gsub("#1#", "", found$name, fixed = TRUE)
    found
  }
}

without_loose_weights <- function(reference) {
  force(reference)
  function(data, analysis, options) reference(data, analysis, options[names(options) != "loose_weights"])
}

# A working model is left with the contrasts that the expanded data have too.
with_plain_working_models <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    is_option <- function(contrast) is.list(contrast) && identical(contrast$set_by, "options")
    analysis$expData$object$contrasts <- Filter(is_option, analysis$expData$object$contrasts)
    if (!is.null(analysis$xFit)) analysis$xFit$contrasts <- Filter(is_option, analysis$xFit$contrasts)
    reference(data, analysis, options)
  }
}

# A working model's formula, with the centres and knots of its own rows written out.
with_fixed_bases <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    fixed <- function(text) {
      text <- deparse1(str2lang(text))
      layout <- terms(model.frame(safe_formula(text), data))
      for (k in seq_along(attr(layout, "variables"))[-1]) {
        spelled_out <- deparse1(attr(layout, "predvars")[[k]], control = c("digits17", "niceNames"))
        text <- gsub(deparse1(attr(layout, "variables")[[k]]), spelled_out, text, fixed = TRUE)
      }
      text
    }
    analysis$expData$object$formula <- fixed(analysis$expData$object$formula)
    if (!is.null(analysis$xFit)) analysis$xFit$formula <- fixed(analysis$xFit$formula)
    reference(data, analysis, options)
  }
}

with_response_as_column <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    working <- safe_formula(analysis$expData$object$formula)
    if (is.name(working[[2]])) stop("The response is a column.")
    data$computed.response <- c(response_of(working, data))
    rewritten <- function(text) paste("computed.response ~", deparse1(str2lang(text)[[3]]))
    analysis$expData$object$formula <- rewritten(analysis$expData$object$formula)
    if (analysis$expData$step == "neImpute") analysis$formula <- rewritten(analysis$formula)
    reference(data, analysis, options)
  }
}

# The effects come from the same model, written with the copies first and with usual contrasts.
with_plain_decomposition <- function(reference) {
  force(reference)
  function(data, analysis, options) {
    found <- reference(data, analysis, options)
    layout <- terms(safe_formula(analysis$formula))
    labels <- attr(layout, "term.labels")
    reads <- vapply(labels, function(label) toString(all.vars(str2lang(label))), "")
    labels <- labels[order(match(reads, paste0(exposure_of(analysis), 0:1)))]
    offsets <- vapply(as.list(attr(layout, "variables"))[1 + attr(layout, "offset")], deparse1, "")
    analysis$formula <- deparse1(reformulate(c(labels, offsets), layout[[2]], attr(layout, "intercept") == 1))
    analysis$contrasts <- analysis$expData$object$contrasts <- analysis$linfct <- NULL
    plain <- reference(data, analysis, options)
    is_effect <- function(own) endsWith(sub(" [|] (low|high)$", "", own$name), " effect")
    rbind(found[!is_effect(found), ], plain[is_effect(plain), ])
  }
}

on_data <- function(change) function(reference) {
  force(reference)
  function(data, ...) reference(change(data), ...)
}

with_tight_settings <- function(reference) {
  uses_default_settings <<- FALSE
  reference
}

# Of several equally good fits, a slightly lower quantile has only the lowest.
with_lowest_fit <- function(rq.fit.br) function(x, y, tau = 0.5, ...) {
  rq.fit.br(x, y, tau = tau - 1e-8, ...)
}

# stats::predict finds the method of a more general class, which ignores the type that is asked for.
with_vglm_predictions <- function(predict) function(object, ...) {
  if (inherits(object, "vglm")) VGAM::predictvglm(object, ...) else predict(object, ...)
}

# The expected products of a tobit's two scores, by integration, for a row with these limits on z.
tobit_products <- function(limits) {
  scores <- function(z) cbind(z, z^2 - 1)
  seen <- outer(1:2, 1:2, Vectorize(function(j, k) integrate(
    function(z) scores(z)[, j] * scores(z)[, k] * dnorm(z), max(limits[1], -12), min(limits[2], 12),
    rel.tol = 1e-10
  )$value))
  censored <- function(z, tail) if (tail > 0) tcrossprod(c(1, z)) * dnorm(z)^2 / tail else 0
  seen + censored(limits[1], pnorm(limits[1])) + censored(limits[2], pnorm(-limits[2]))
}

with_integrated_information <- function(reference) {
  plain <- fit_tobit
  fit_tobit <<- function(...) {
    fit <- plain(...)
    sd <- exp(fit@coefficients[2])
    limits <- (cbind(fit@misc$Lower, fit@misc$Upper) - fit@predictors[, 1]) / sd
    weights <- rep_len(model.weights(fit@model) %||% 1, nrow(limits))
    fit@R[] <- chol(Reduce(`+`, lapply(seq_along(weights), function(i) {
      slopes <- rbind(append(fit@x[i, ], 0, 1) / sd, seq_along(fit@coefficients) == 2)
      weights[i] * crossprod(slopes, tobit_products(limits[i, ]) %*% slopes)
    })))
    fit
  }
  reference
}

experiments <- list(
  convergence = changing("MASS", "optim", converging),
  "default settings" = with_tight_settings,
  "glm convergence" = changing("stats", "glm.fit", function(glm.fit) {
    function(..., control) glm.fit(..., control = tight_glm)
  }),
  units = all_of(
    changing("MASS", "optim", with_scaled_hessian),
    changing("MASS", "ginv", function(ginv) function(X, ...) scaled_inverse(X)),
    in_lme4("deriv12", with_scaled_steps),
    in_lme4("solve", with_scaled_solve),
    in_lme4("eigen", with_scaled_signs),
    in_mediate("rmvnorm", with_accurate_root)
  ),
  "row names" = on_data(function(data) `rownames<-`(data, NULL)),
  "unused levels" = on_data(droplevels),
  contrasts = in_mediate("model.matrix", with_own_contrasts),
  transform = function(reference) {
    force(reference)
    function(data, analysis, options) {
      change <- with_fresh_transforms(c(analysis[["treat"]], analysis[["mediator"]]))
      in_mediate("model.matrix", change)(reference)(data, analysis, options)
    }
  },
  "mediator scale" = function(reference) {
    force(reference)
    function(data, analysis, options) {
      change <- with_mediator_on_its_scale(analysis[["mediator"]])
      in_mediate("model.matrix", change)(reference)(data, analysis, options)
    }
  },
  workspace = function(reference) {
    resamples_whole_rows <<- TRUE
    reference
  },
  summaries = with_fixed_summaries,
  "medsens control" = with_control_as_origin,
  "medsens convergence" = with_relative_eps,
  offset = all_of(
    in_mediate("model.matrix", with_offset_column), in_mediate("rmvnorm", with_unit_coefficient)
  ),
  "equal quantile fits" = all_of(
    changing("quantreg", "rq.fit.br", with_lowest_fit),
    changing("quantreg", "rq.fit.fnb", function(fnb) function(x, y, tau, ...) quantreg::rq.fit.br(x, y, tau))
  ),
  "tobit covariance" = with_integrated_information,
  "tobit predictions" = in_mediate("predict", with_vglm_predictions),
  "survreg weights" = changing("survival", "residuals.survreg", function(residuals) {
    function(...) residuals(..., weighted = TRUE)
  }),
  "even odds" = in_mediate("rbinom", with_exact_halves),
  ties = in_mediate("pval", with_exact_ties),
  "loose weights" = without_loose_weights,
  "working contrasts" = with_plain_working_models,
  "working bases" = with_fixed_bases,
  "transformed response" = with_response_as_column,
  decomposition = with_plain_decomposition,
  "ordered exposure" = with_unordered_exposure,
  "numeric exposure" = with_factor_exposure,
  "control bounds" = function(reference) with_swapped_treatment(reference),
  integration = function(reference) with_principal_values(reference)
)
if (exists("experiments_of_calls")) experiments <- utils::modifyList(experiments, experiments_of_calls())
