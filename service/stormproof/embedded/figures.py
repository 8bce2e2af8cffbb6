"""A study's main charts as plotly figures, from the overview that the dashboard draws."""

from html import escape
from typing import Any

from plotly.graph_objects import Bar, Figure, Scatter

_Reply = dict[str, Any]


def of_overview(overview: _Reply) -> dict[str, Figure]:
    """Only the charts that the study has data for. plotly reads HTML in labels, so names are escaped."""
    best, output = overview["recommendation"], overview["objective"]["output"]
    measure = escape(f"{overview['measure']} of {output}")
    figures = {}
    if moments := overview["history"]["moments"]:
        figures["convergence"] = _figure("Best design so far", "simulations", measure, *_convergence(moments))
    if len(set(best["percentiles"])) > 1:
        shares = [100 * index / (len(best["percentiles"]) - 1) for index in range(len(best["percentiles"]))]
        curve = Scatter(x=best["percentiles"], y=shares, mode="lines")
        figures["distribution"] = _figure("Outcomes of the design", escape(output), "% at or below", curve)
    if scenarios := best["scenarios"]:
        names, values = [escape(s["name"]) for s in scenarios], [s["outputs"].get(output) for s in scenarios]
        bars = _figure("The scenarios that matter most", "scenario", escape(output), Bar(x=names, y=values))
        figures["scenarios"] = bars.update_xaxes(type="category")
    if best["trade_off"]:
        designs = [design for design in (best, *best["alternatives"]) if design["trade_off"]]
        front = Scatter(
            x=[design["trade_off"]["value"] for design in designs],
            y=[design["value"] for design in designs],
            text=[escape(str(design["x"])) for design in designs],
            mode="markers",
        )
        second = f"{overview['trade_off'].get('measure')} of {overview['trade_off'].get('output', output)}"
        figures["front"] = _figure("Trade-off", escape(second), measure, front)
    return figures


def _convergence(moments: list[_Reply]) -> list[Scatter]:
    def trace(name: str, shown: list[_Reply], **style: Any) -> Scatter:
        return Scatter(name=name, x=[m["simulations"] for m in shown], y=[m["value"] for m in shown], **style)

    verified = [moment for moment in moments if moment["verified"] and moment["verdict"] == "holds"]
    failing = [moment for moment in moments if moment["verdict"] == "fails"]
    return [
        trace("estimate", moments, mode="lines", line_shape="hv"),
        trace("verified", verified, mode="markers", marker_color="green"),
        trace("does not hold", failing, mode="markers", marker={"color": "red", "symbol": "x"}),
    ]


def _figure(title: str, across: str, up: str, *traces: Scatter | Bar) -> Figure:
    return Figure(traces, {"title": title, "xaxis": {"title": across}, "yaxis": {"title": up}})
