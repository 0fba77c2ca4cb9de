"""A marketplace that ranks by a formula, simulated as its engineers would write it: without any of richads."""

import numpy as np
import polars as pl

FORMULA, MIN_SCORE, LIMIT, CAP = "bid * pow(ctr, 0.8) * quality - 0.003 * space", 0.01, 7, 4
FORMATS = {"text": (1, 1.0, 0.2), "product": (2, 1.35, 0.35), "banner": (4, 1.8, 0.6)}  # space, lift in ctr, floor
FACTORS = (1.0, 0.7, 0.5, 0.4)


def marketplace(auctions=3000, seed=0, power=0.8, cost=0.003, first_price=False, clicks_per_ctr=1.0):
    rng, rows = np.random.default_rng(seed), []
    for number in range(auctions):
        ads = []
        for advertiser in sorted(rng.choice(20, rng.integers(2, 8), replace=False)):
            bid, ctr = round(rng.lognormal(0, 0.6), 2) + 0.01, min(rng.lognormal(-2.6, 0.5), 0.4)
            quality = round(rng.uniform(0.4, 1.2), 2)
            for name, (space, lift, floor) in FORMATS.items():
                if name == "text" or rng.random() < 0.6:
                    ad = {"auction_id": f"q{number}", "advertiser_id": f"shop{advertiser:02}", "ad_id": name}
                    ad |= {"format": name, "bid": bid, "ctr": ctr * lift, "space": space, "reserve": floor}
                    ads.append(ad | {"quality": quality, "stock": int(rng.integers(1, 99))})
        served = _serve(ads, power, cost)
        for ad in ads:
            place, price = served.get((ad["advertiser_id"], ad["ad_id"]), (None, None))
            clicked = place and int(rng.random() < clicks_per_ctr * ad["ctr"] * FACTORS[place - 1])
            price = price and round(ad["bid"] if first_price else price, 4)
            rows.append(ad | {"logged_position": place, "logged_price": price, "logged_clicks": clicked})
    return pl.DataFrame(rows, infer_schema_length=None).with_columns(synthetic=True)


def _serve(ads, power, cost):
    """A winner pays the bid that would match the next rival's ad that could have stood in its place."""

    def slope(ad):
        return ad["ctr"] ** power * ad["quality"]

    def score(ad):
        return ad["bid"] * slope(ad) - cost * ad["space"]

    ranked = sorted(
        (ad for ad in ads if ad["bid"] >= ad["reserve"] and score(ad) >= MIN_SCORE), key=score, reverse=True
    )
    served, shown, free = {}, set(), LIMIT
    for rank, ad in enumerate(ranked):
        if ad["advertiser_id"] in shown or ad["space"] > free or len(shown) == CAP:
            continue
        shown.add(ad["advertiser_id"])
        rivals = (each for each in ranked[rank:] if each["advertiser_id"] not in shown and each["space"] <= free)
        to_beat = next(map(score, rivals), MIN_SCORE)
        served[ad["advertiser_id"], ad["ad_id"]] = (
            len(shown),
            max((to_beat + cost * ad["space"]) / slope(ad), ad["reserve"]),
        )
        free -= ad["space"]
    return served
