# Writes down each mediation call of a user's script as it happens.
# It is loaded as R's profile, so Rscript runs the script itself, with no argument of ours.

local({
  names <- c(scripts = "CROSSCHECK_R_SCRIPTS", out = "CROSSCHECK_OUT", profile = "CROSSCHECK_PROFILE")
  paths <- lapply(names, Sys.getenv)
  # Neither the script nor an R that it starts should see these.
  Sys.unsetenv(c(names, "R_PROFILE_USER"))
  if (nzchar(paths$profile)) Sys.setenv(R_PROFILE_USER = paths$profile)
  profiles <- if (nzchar(paths$profile)) paths$profile else c(".Rprofile", "~/.Rprofile")
  for (file in utils::head(Filter(file.exists, profiles), 1)) source(file)

  # Above the base environment, so that nothing the script defines can hide a function used here.
  kit <- new.env(parent = asNamespace("stats"))
  files <- c(
    "common/common", "common/fits", "packages/mediation", "packages/medflex",
    "migration/capture_fits", "migration/capture"
  )
  for (file in files) {
    sys.source(file.path(paths$scripts, paste0(file, ".R")), kit, keep.source = FALSE)
  }
  seen <- new.env()
  seen$count <- 0
  seen$open <- list()
  seen$busy <- FALSE

  state <- function() get0(".Random.seed", globalenv(), inherits = FALSE)

  save <- function(name, content) {
    draft <- file.path(paths$out, "draft")
    writeLines(enc2utf8(kit$json(content)), draft, useBytes = TRUE)
    invisible(file.rename(draft, file.path(paths$out, paste0(name, ".json"))))
  }

  enter <- function() {
    # Without a state R would seed itself from the clock; this is that same step, taken early.
    if (is.null(state())) stats::runif(1)
    seen$open <- c(list(state()), seen$open)
  }

  leave <- function(kind, frame, result) {
    before <- seen$open[[1]]
    seen$open <- seen$open[-1]
    if (length(seen$open) || seen$busy || is.null(result)) return()
    after <- state()
    seen$busy <- TRUE
    on.exit({
      seen$busy <- FALSE
      assign(".Random.seed", after, globalenv())
    })
    found <- tryCatch(
      suppressWarnings(suppressMessages(kit$captures[[kind]](result, frame))),
      error = function(error) list(reason = conditionMessage(error))
    )
    if (is.null(found)) return()
    seed <- if (identical(before, seen$seeded)) seen$seed
    seen$count <- seen$count + 1
    stream <- list(before = I(before), after = I(after), seed = seed)
    versions <- kit$versions_of(c("mediation", "medflex", "MASS"))
    save(
      sprintf("call-%06d", seen$count),
      c(list(kind = kind, stream = stream, versions = versions), found)
    )
  }

  # `first` is run as the call starts: a model that is fitted inside the call may draw at random,
  # and some functions overwrite their arguments.
  watch <- function(package, name, first = NULL, kind = name) {
    force(name)
    start <- function(...) {
      suppressMessages(trace(
        name, call("{", first, as.call(list(enter))),
        exit = bquote(.(leave)(.(kind), environment(), returnValue(NULL))),
        print = FALSE, where = asNamespace(package)
      ))
    }
    if (isNamespaceLoaded(package)) start() else setHook(packageEvent(package, "onLoad"), start)
  }
  watch("mediation", "mediate", quote(list(model.m, model.y)))
  watch("mediation", "medsens", quote(x))
  watch("mediation", "multimed")
  watch("mediation", "mediate.sed")
  watch("medflex", "neModel")
  watch("MASS", "polr")
  for (class in c("mediate", "mediate.order")) {
    watch("mediation", paste0("test.TMint.", class), quote(x), "test_TMint")
    watch("mediation", paste0("test.modmed.", class), quote(object), "test_modmed")
  }
  given <- quote(.given <- list(model, if (!missing(xRef)) xRef, if (!missing(covLev)) covLev))
  watch("medflex", "neEffdecomp.neModel", given, "neEffdecomp")
  watch("medflex", "neLht.neModel", quote(.given <- list(model, ...)), "neLht")
  note_seed <- function(seed) {
    seen$seed <- if (is.numeric(seed)) as.integer(seed)
    seen$seeded <- state()
  }
  suppressMessages(
    trace("set.seed", exit = bquote(.(note_seed)(seed)), print = FALSE, where = baseenv())
  )

  note_error <- function(error) save("error", list(error = conditionMessage(error)))
  # Only an error that the script does not catch gets this far.
  globalCallingHandlers(error = note_error)
})
