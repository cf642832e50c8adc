"""For MkDocs: the examples as pages, and formulas as MathML, which browsers draw by themselves."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, InclusionLevel


def on_files(files: Any, config: Any) -> Any:
    for path in sorted((Path(config.docs_dir).parent / "examples").glob("*.*")):
        language = "python" if path.suffix == ".py" else "yaml"
        text = f"# {path.name}\n\n```{language}\n{path.read_text(encoding='utf-8')}```\n"
        files.append(
            File.generated(
                config, f"examples/{path.stem}.md", content=text, inclusion=InclusionLevel.NOT_IN_NAV
            )
        )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\(\.\./(examples/\w+)\.\w+\)", r"](\1.md)", markdown)


def on_page_content(content: str, **_: Any) -> str:
    def drawn(match: re.Match[str]) -> str:
        return str(convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline"))

    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', drawn, content, flags=re.DOTALL)
