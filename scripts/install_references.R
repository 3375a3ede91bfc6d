# Ask R's configured repository for the reference packages that are missing.

wanted <- c("mediation", "medflex", "ExactMed", "regmedint")
missing <- wanted[!nzchar(vapply(wanted, function(name) system.file(package = name), ""))]
if (length(missing)) {
  message("setup: asking R's repository for ", paste(missing, collapse = ", "))
  library <- .libPaths()[1]
  if (file.access(library, 2) != 0) {
    library <- path.expand(Sys.getenv("R_LIBS_USER"))
    dir.create(library, recursive = TRUE, showWarnings = FALSE)
  }
  options(timeout = 30)
  utils::install.packages(missing, lib = library, quiet = TRUE)
}
