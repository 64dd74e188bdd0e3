"""One expiry's quotes made ready for a smile: screened, on a forward, with volatilities and precisions."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stateprice._errors import InputError
from stateprice._result import Check
from stateprice._types import Floats
from stateprice.market.black import black_vega, implied_total_volatility
from stateprice.market.forward import Carry, Forward, estimate_forward
from stateprice.market.screening import (
    MIN_STRIKES,
    Book,
    Reason,
    Screen,
    infer_tick,
    screen_against_forward,
    screen_prices,
)
from stateprice.market.selection import DAYS_PER_YEAR, TAU_ADVICE, select_expiry
from stateprice.market.validation import number_option, require_finite, require_positive, standardize

# Zero bids and in-the-money quotes are part of any healthy chain; these are not.
_FAULTS = (Reason.INVALID, Reason.CROSSED, Reason.UNDER_BOUND, Reason.OVER_BOUND)
_MAX_FAULTY_SHARE = 0.1
_PLAUSIBLE_VOLATILITY = (0.015, 5.0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Chain:
    """The usable quotes of one expiry, and an account of the rest.

    Attributes
    ----------
    quotes : DataFrame
        Sorted by ``log_moneyness``. ``strike``, ``kind``, ``bid`` and ``ask`` are as quoted; ``price``
        (the mid, where there is one) and ``half_spread`` (at least half a tick) are present values.
        ``scale`` is 1 except for trades at differing spots, where ``strike * scale`` and
        ``price * scale`` are on the common forward. ``precision`` is the half-spread in units of
        ``total_volatility``.
    dropped : DataFrame
        Every other row of the expiry: ``strike``, ``kind``, ``bid``, ``ask``, ``price``, ``reason``.
    forward, discount, tau : float
    spot : float or None
        The median, where it varies between trades.
    date, expiry : Timestamp or None
    has_spreads : bool
        Whether the half-spreads come from bids and asks, and not from the tick alone.
    tick : float
    forward_method, source : str
    notes : tuple of str
        A sentence for each thing that was inferred or assumed.
    checks : tuple of Check
    """

    quotes: pd.DataFrame
    dropped: pd.DataFrame
    forward: float
    discount: float
    tau: float
    spot: float | None
    date: pd.Timestamp | None
    expiry: pd.Timestamp | None
    has_spreads: bool
    tick: float
    forward_method: str
    source: str
    notes: tuple[str, ...]
    checks: tuple[Check, ...]

    def drop_counts(self) -> pd.Series:
        """The number of dropped quotes by reason, commonest first."""
        return self.dropped["reason"].value_counts()

    def __repr__(self) -> str:
        return (
            f"Chain({len(self.quotes)} quotes, {len(self.dropped)} dropped, "
            f"{self.tau * DAYS_PER_YEAR:.4g} days, forward {self.forward:.6g})"
        )


def prepare_chain(
    quotes: pd.DataFrame,
    *,
    expiry: object = None,
    date: object = None,
    root: str | None = None,
    forward: float | None = None,
    rate: float | None = None,
    max_volatility: float | None = None,
    min_days: float | None = None,
) -> Chain:
    """Choose an expiry, find its forward, screen its quotes and imply their volatilities.

    Parameters
    ----------
    quotes : DataFrame
        Needs ``strike``, ``kind``, ``tau``, and ``bid`` and ``ask`` or ``price``. It is not changed.
    expiry : date or number, optional
        Needed if there are several: a date, a number of days, or years that match ``tau``.
    date : date, optional
        The quote date, needed if there are several.
    root : str, optional
        Where two roots share the expiry, as SPX and SPXW do. By default, the one with more usable quotes.
    forward, rate : float, optional
        Used in place of what parity implies. The rate is annual and continuously compounded.
    max_volatility : float, optional
        Drop quotes whose annual implied volatility is higher.
    min_days : float, optional
        Refuse an expiry that is nearer.

    Raises
    ------
    InputError
        If the expiry is ambiguous or has passed, or fewer than six strikes are usable.
    """
    forward = number_option("forward", forward, positive=True)
    rate = number_option("rate", rate, positive=False)
    max_volatility = number_option("max_volatility", max_volatility, positive=True)
    rows = select_expiry(standardize(quotes), expiry, date)
    require_positive(rows["strike"], "Correct or remove those rows.")
    require_finite(rows["tau"], TAU_ADVICE)

    draft = _Draft(rows, root)
    tau = draft.live_tau(number_option("min_days", min_days, positive=False))
    book = draft.book()
    carry = draft.carry(tau, forward, rate)
    found = estimate_forward(book[draft.screen.kept], carry, draft.has_spreads)
    usable = draft.usable_quotes(book, found, np.sqrt(tau) * (max_volatility or np.inf))
    source = quotes.attrs.get("source", "")
    return Chain(
        quotes=usable,
        dropped=draft.dropped_quotes(),
        forward=found.value,
        discount=found.discount,
        tau=tau,
        spot=carry.spot,
        date=_first_day(rows["date"]),
        expiry=_first_day(rows["expiry"]),
        has_spreads=draft.has_spreads,
        tick=draft.tick,
        forward_method=found.method,
        source=", ".join(map(str, source)) if isinstance(source, list | tuple) else str(source),
        notes=(*quotes.attrs.get("notes", ()), *draft.notes),
        checks=(*found.checks, _fault_check(draft.screen), _volatility_check(usable, tau)),
    )


class _Draft:
    """One expiry's rows on their way to a chain, with the reasons and notes gathered so far."""

    def __init__(self, rows: pd.DataFrame, root: str | None) -> None:
        self.rows = rows
        self.notes: list[str] = []
        self.screen, self.price, self.use_mids = screen_prices(rows)
        self.in_root = self._choose_root(root)
        self.screen.drop_outright(~self.in_root, Reason.OTHER_ROOT)
        self.has_spreads = False
        self.tick = np.nan

    def column(self, name: str) -> np.ndarray:
        return self.rows[name].to_numpy()

    def _choose_root(self, root: str | None) -> np.ndarray:
        roots = self.column("root").astype(str)
        usable = {str(name): int(self.screen.kept[roots == name].sum()) for name in np.unique(roots)}
        listing = ", ".join(f"{name or 'unnamed'} ({count} usable quotes)" for name, count in usable.items())
        if root is None:
            chosen = max(usable, key=usable.__getitem__)
        else:
            matches = [name for name in usable if name.upper() == str(root).strip().upper()]
            if not matches:
                raise InputError(f"No root matches {root!r}; this expiry has {listing}. Change `root`.")
            chosen = matches[0]
        if len(usable) > 1:
            self.notes.append(
                f"The expiry has several roots, which may settle at different times: {listing}. "
                f"Only {chosen or 'the unnamed one'} is used; `root` chooses."
            )
        return roots == chosen

    def live_tau(self, min_days: float | None) -> float:
        """The time to expiry, which must be positive."""
        days = self.column("tau")[self.in_root] * DAYS_PER_YEAR
        tau = float(np.median(self.column("tau")[self.in_root]))
        typical = tau * DAYS_PER_YEAR
        if tau <= 0:
            raise InputError(
                f"The series has expired: `tau` is {tau:.3g} years ({typical:.3g} days) and must be positive. "
                "Choose a later expiry, or check the quote date."
            )
        if min_days is not None and typical < min_days - 1e-9:
            raise InputError(
                f"The expiry is {typical:.3g} days away, under `min_days` = {min_days:g}. "
                "Choose a later expiry or lower `min_days`."
            )
        if np.ptp(days) > 1.01:
            raise InputError(
                f"`tau` runs from {days.min():.4g} to {days.max():.4g} days within one expiry. If the quotes "
                "come from several days, add a `date` column and choose one; otherwise correct `tau`."
            )
        if np.ptp(days) > 0.01 * typical:
            self.notes.append(
                f"The time to expiry runs from {days.min():.3g} to {days.max():.3g} days; its median is used."
            )
        return tau

    def book(self) -> Book:
        """All rows on a common forward, with the half-spreads that the tick allows."""
        self._require_prices()
        scale = self._scale()
        self._require_strikes()
        kept, strike = self.screen.kept, self.column("strike")
        bid, ask = self.column("bid")[kept], self.column("ask")[kept]
        quoted = np.concatenate([bid, ask]) if self.use_mids else self.price[kept]
        self.tick = infer_tick(quoted, float(np.median(strike[kept])))
        self.has_spreads = self.use_mids and bool(np.any(ask > bid))
        half_spread = np.full(kept.size, self.tick / 2)
        if self.has_spreads:
            half_spread[kept] = np.maximum(ask - bid, self.tick) / 2
        else:
            self.notes.append(
                f"Without usable spreads, each price's precision comes from a tick of {self.tick:.3g}."
            )
        return Book(strike, self.column("is_call"), scale, self.price * scale, half_spread * scale)

    def _scale(self) -> Floats:
        """Prices are homogeneous in spot and strike, so a trade moves to another spot by scaling both."""
        for name in ("spot", "forward"):
            level = self.column(name)
            known = np.isfinite(level) & (level > 0)
            levels = level[known & self.in_root]
            if levels.size and np.ptp(levels) > 0:
                reference = np.median(levels)
                self.screen.drop(~known, Reason.NO_SPOT)
                self.notes.append(
                    f"The {name} runs from {levels.min():.6g} to {levels.max():.6g} within the expiry, so "
                    f"each quote is scaled by its own {name} to the median, {reference:.6g}."
                )
                return reference / np.where(known, level, reference)
        return np.ones(len(self.rows))

    def carry(self, tau: float, forward: float | None, rate: float | None) -> Carry:
        """What the options and the columns say about the underlying."""
        rate = self._typical("rate") if rate is None else rate
        dividend_yield = self._typical("dividend_yield")
        for name, value in (("rate", rate), ("dividend_yield", dividend_yield)):
            if value is not None and abs(value) > 1:
                raise InputError(f"`{name}` must be an annual decimal, such as 0.05 for 5%; got {value:g}.")
        return Carry(
            tau=tau,
            given_forward=forward,
            listed_forward=self._typical("forward", positive=True),
            spot=self._typical("spot", positive=True),
            rate=rate,
            dividend_yield=dividend_yield,
        )

    def _typical(self, name: str, *, positive: bool = False) -> float | None:
        values = self.column(name)[self.in_root]
        known = values[np.isfinite(values) & ((values > 0) | (not positive))]
        if not known.size and not np.isnan(values).all():
            self.notes.append(f"The `{name}` column holds no usable value and is ignored.")
        return float(np.median(known)) if known.size else None

    def usable_quotes(self, book: Book, forward: Forward, max_total_volatility: float) -> pd.DataFrame:
        """Finish the screening, now that the forward is known."""
        level, discount = forward.value, forward.discount
        self.notes += screen_against_forward(self.screen, book, level, discount, self.tick)
        volatility = implied_total_volatility(book.price / discount, level, book.strike, book.is_call)
        self.screen.drop(volatility > max_total_volatility, Reason.ABOVE_MAX_VOLATILITY)
        self._require_strikes(f" The forward is {level:.6g}.")
        kept = np.flatnonzero(self.screen.kept)
        kept = kept[np.argsort(book.strike[kept], kind="stable")]
        book, volatility = book[kept], volatility[kept]
        columns = self._as_quoted(kept)
        if not self.use_mids:
            columns["bid"] = columns["ask"] = np.full(kept.size, np.nan)
        columns |= {
            "half_spread": book.half_spread / book.scale,
            "scale": book.scale,
            "log_moneyness": np.log(book.strike / level),
            "total_volatility": volatility,
            "precision": book.half_spread / discount / black_vega(level, book.strike, volatility),
        }
        return pd.DataFrame(columns)

    def dropped_quotes(self) -> pd.DataFrame:
        dropped = ~self.screen.kept
        return pd.DataFrame(self._as_quoted(dropped) | {"reason": self.screen.reasons[dropped].astype(str)})

    def _as_quoted(self, which: np.ndarray) -> dict[str, np.ndarray]:
        return {
            "strike": self.column("strike")[which],
            "kind": np.where(self.column("is_call")[which], "call", "put"),
            "bid": self.column("bid")[which],
            "ask": self.column("ask")[which],
            "price": np.where(np.isnan(self.price), self.column("price"), self.price)[which],
        }

    def _require_prices(self) -> None:
        values = np.concatenate([self.column(name)[self.in_root] for name in ("bid", "ask", "price")])
        if not np.nan_to_num(values).any():
            state = "missing (NaN)" if np.isnan(values).all() else "zero"
            raise InputError(
                f"All {self.in_root.sum()} quotes of the expiry are {state}, as happens when a chain is saved "
                "while the market is closed. Use quotes from trading hours, or another expiry."
            )

    def _require_strikes(self, context: str = "") -> None:
        kept = self.screen.kept
        count = np.unique(self.column("strike")[kept]).size
        if count < MIN_STRIKES:
            counts = pd.Series(self.screen.reasons[~kept]).value_counts()
            dropped = ", ".join(f"{number} {reason}" for reason, number in counts.items()) or "none"
            raise InputError(
                f"Too few usable strikes: {count}, and a density needs {MIN_STRIKES}. Dropped from "
                f"{kept.size} quotes: {dropped}.{context} Choose a more liquid expiry or supply more strikes."
            )


def _first_day(days: pd.Series) -> pd.Timestamp | None:
    day = days.min()
    return None if pd.isna(day) else day


def _fault_check(screen: Screen) -> Check:
    faulty = sum(int(np.sum(screen.reasons == reason.value)) for reason in _FAULTS)
    total = faulty + int(screen.kept.sum())
    return Check(
        "quote_quality",
        faulty <= _MAX_FAULTY_SHARE * total,
        f"{faulty} of {total} candidate quotes were crossed, negative or outside the no-arbitrage bounds.",
        "The rest may be faulty too. Check the columns, the units and the forward.",
    )


def _volatility_check(quotes: pd.DataFrame, tau: float) -> Check:
    nearest = np.argsort(np.abs(quotes["log_moneyness"].to_numpy()))[:3]
    volatility = float(np.median(quotes["total_volatility"].to_numpy()[nearest]) / np.sqrt(tau))
    low, high = _PLAUSIBLE_VOLATILITY
    return Check(
        "volatility_level",
        low <= volatility <= high,
        f"The implied volatility nearest the money is {volatility:.1%} a year.",
        "Check that `tau` is in years and that prices and strikes are in the same units.",
    )
