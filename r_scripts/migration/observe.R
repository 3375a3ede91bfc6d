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
  kit$uses <- function(file) {
    sys.source(file.path(paths$scripts, paste0(file, ".R")), kit, keep.source = FALSE)
  }
  own <- c("json", "capture", "capture_terms", "capture_fits")
  captures <- sub("[.]R$", "", list.files(file.path(paths$scripts, "migration", "captures")))
  files <- c("common/common", "common/fits", file.path("migration", c(own, file.path("captures", captures))))
  for (file in files) kit$uses(file)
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

  # Arguments come first, because one of them may draw at random or be an analysis itself.
  enter <- function(entry, frame) {
    names <- setdiff(names(formals(sys.function(match(TRUE, vapply(sys.frames(), identical, NA, frame))))), entry$lazy)
    supplied <- Filter(function(name) !eval(call("missing", as.name(name)), frame), setdiff(names, "..."))
    given <- mget(supplied, frame)
    if ("..." %in% names) given <- c(given, eval(quote(list(...)), frame))
    # Without a state R would seed itself from the clock; this is that same step, taken early.
    if (is.null(state())) stats::runif(1)
    seen$open <- c(list(list(frame = frame, given = given, before = state(), entry = entry)), seen$open)
  }

  leave <- function(entry, frame, result) {
    if (!length(seen$open) || !identical(seen$open[[1]]$frame, frame)) return()
    call <- seen$open[[1]]
    before <- call$before
    seen$open <- seen$open[-1]
    is_inner <- !all(vapply(seen$open, function(outer) outer$entry$transparent, NA))
    if (is_inner || seen$busy || is.null(result)) return()
    after <- state()
    seed <- if (identical(before, seen$seeded)) seen$seed
    call$stream <- list(before = I(before), after = I(after), seed = seed)
    seen$busy <- TRUE
    on.exit({
      seen$busy <- FALSE
      assign(".Random.seed", after, globalenv())
    })
    found <- tryCatch(
      suppressWarnings(suppressMessages(entry$capture(result, call))),
      error = function(error) list(reason = conditionMessage(error))
    )
    if (is.null(found)) return()
    seen$count <- seen$count + 1
    if (is.null(found$stream)) found$stream <- call$stream
    versions <- kit$versions_of(c("mediation", "medflex", "MASS"))
    save(
      sprintf("call-%06d", seen$count),
      c(list(kind = entry$kind, versions = versions), found)
    )
  }

  lapply(kit$watched, function(entry) {
    start <- function(...) {
      suppressMessages(trace(
        entry$name, bquote(.(function(frame) enter(entry, frame))(environment())),
        exit = bquote(.(function(...) leave(entry, ...))(environment(), returnValue(NULL))),
        print = FALSE, where = asNamespace(entry$package)
      ))
    }
    if (isNamespaceLoaded(entry$package)) start() else setHook(packageEvent(entry$package, "onLoad"), start)
  })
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
