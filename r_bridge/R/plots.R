# matplotlib lays a plot out (sdformula/r/_drawing.py), and R draws its marks on the current device.

# `record(size)` gives the marks for a region of that size in inches.
draw_plot <- function(record) {
  saved <- graphics::par(mar = rep(0, 4))
  on.exit(graphics::par(saved))
  graphics::plot.new()
  region <- graphics::par("pin")
  drawing <- record(region)
  margin <- (region * 72 / drawing$scale - drawing$size) / 2
  graphics::plot.window(
    c(-margin[1], drawing$size[1] + margin[1]), c(-margin[2], drawing$size[2] + margin[2]),
    xaxs = "i", yaxs = "i"
  )
  grDevices::dev.hold()
  on.exit(grDevices::dev.flush(), add = TRUE)
  for (mark in drawing$marks) {
    graphics::clip(mark$clip[1], mark$clip[2], mark$clip[3], mark$clip[4])
    switch(mark$kind,
      path = draw_path(mark, drawing$scale),
      text = draw_text(mark, drawing$scale),
      image = graphics::rasterImage(
        mark$pixels, mark$box[1], mark$box[2], mark$box[3], mark$box[4],
        interpolate = FALSE
      )
    )
  }
}

draw_path <- function(mark, scale) {
  if (!is.null(mark$fill)) {
    fill <- if (anyNA(mark$points)) graphics::polypath else graphics::polygon
    fill(mark$points, col = mark$fill, border = NA)
  }
  if (!is.null(mark$stroke)) {
    width <- mark$width * scale * 96 / 72 # R counts widths in 1/96 inch
    graphics::lines(mark$points, col = mark$stroke, lwd = width, lty = mark$dashes, lend = "butt")
  }
}

draw_text <- function(mark, scale) {
  graphics::text(
    mark$at[1], mark$at[2], mark$label,
    adj = c(mark$share, 0), srt = mark$angle, col = mark$colour,
    cex = mark$size * scale / (graphics::par("ps") * graphics::par("cex"))
  )
}
