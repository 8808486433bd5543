found <- relation(re75 ~ re74 | age, men, labels = c(re75 = "pay"), n_resamples = 99, rng = 1)

test_that("a relation holds three tests, and speaks its verdict", {
  expect_output(print(found), "^Pay rises with re74")
  expect_s3_class(found$rises, "htest")
  expect_equal(found$rises$p.value, 0.01)
  expect_equal(regions(found)$finding[1], "rises")
  expect_equal(regions(found$rises)$pvalue[1], 0.01)
  expect_null(relation(earn ~ factor(region), men, n_resamples = 99, rng = 1)$falls)
  expect_equal(pava(c(1, 9, 2, 3, 8), quantile = 0.5), c(1, 2, 2, 3, 8))
})

test_that("a relation has broom's tables and a ggplot", {
  skip_if_not_installed("broom")
  skip_if_not_installed("ggplot2")
  expect_equal(broom::tidy(found)$p.value[3], found$falls$p.value)
  expect_equal(broom::glance(found)$verdict, found$verdict)
  drawn <- ggplot2::ggplot_build(ggplot2::autoplot(found))$data
  expect_true(all(found$curves$quantiles$y %in% unlist(lapply(drawn, `[[`, "y"))))
})
