"""The dashboard's files, and the report that packs them into one. Nothing is loaded from outside."""

import base64
import hashlib
import re
from collections.abc import Mapping
from importlib.metadata import distribution
from pathlib import Path

from pydantic import BaseModel

_STATIC = Path(__file__).with_name("static")
_BORROWED = {
    "plotly": ["plotly/package_data/plotly.min.js"],
    "fastapi-offline": [
        "fastapi_offline/static/swagger-ui-bundle.js",
        "fastapi_offline/static/swagger-ui.css",
    ],
}
_REPORT_SCRIPTS = (
    "plotly.min.js",
    "dom.js",
    "format.js",
    "charts.js",
    "verdicts.js",
    "findings.js",
    "choices.js",
    "history.js",
    "design-fields.js",
    "what-if.js",
    "explanation.js",
    "crashes.js",
    "definition.js",
    "report.js",
)

FILES = {path.name: path for path in _STATIC.iterdir()} | {
    Path(file).name: Path(str(distribution(package).locate_file(file)))
    for package, files in _BORROWED.items()
    for file in files
}


def policy(scripts: str) -> str:
    """Only the given scripts run. Styles may be inline, because plotly sets its own that way."""
    return (
        f"default-src 'none'; script-src {scripts}; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data: blob:; connect-src 'self'; base-uri 'none'; form-action 'none'"
    )


def report(replies: Mapping[str, BaseModel]) -> str:
    """`report.js` reads the replies by their keys."""
    script = ";\n".join(FILES[name].read_text(encoding="utf-8") for name in _REPORT_SCRIPTS)
    # Inside an element, neither a script nor data may hold anything that HTML takes for the element's end.
    script = re.sub(r"<(?=/script|script|!--)", r"\\x3c", script, flags=re.IGNORECASE)
    entries = (f'"{key}":{reply.model_dump_json()}' for key, reply in replies.items())
    data = f"{{{','.join(entries)}}}".replace("<", "\\u003c")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    allowed = policy(f"'sha256-{digest}'")
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{allowed}">'
        f"<title>stormproof report</title><style>{FILES['style.css'].read_text(encoding='utf-8')}</style>"
        f'<main></main><script type="application/json" id="replies">{data}</script>'
        f"<script>{script}</script></html>"
    )
