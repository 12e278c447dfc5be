tracker.descent_prior_weight: 0.0005
tracker.multi_prior_weight: 0.0005
tracker.multi_rank_weight: 0.0005
