"""Headless Chromium, found on PATH or in the variable CHROMIUM."""

import html
import json
import os
import re
import shutil
import subprocess

CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --hide-scrollbars"
)
# A report runs no script, and a window cannot be as narrow as a phone. So frames hold it, and are measured.
_MEASURE = """
function measure(frame) {
  const page = frame.contentDocument, width = page.documentElement.clientWidth, boxes = [];
  for (const folded of page.querySelectorAll("details")) folded.open = true;
  const walker = page.createTreeWalker(page.body, NodeFilter.SHOW_TEXT), range = page.createRange();
  while (walker.nextNode()) {
    const node = walker.currentNode;
    range.selectNodeContents(node);
    if (node.data.trim()) for (const box of range.getClientRects()) boxes.push([node, node.data, box]);
  }
  for (const image of page.images) boxes.push([image, image.alt, image.getBoundingClientRect()]);
  const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
  const all = [...page.querySelectorAll("*")];
  return {
    width,
    overflows: [
      ...boxes.filter(([, , box]) => box.left < 0 || box.right > width + 1).map(([, name]) => name),
      ...all.filter(each => each.clientWidth && each.scrollWidth > each.clientWidth + 1).map(e => e.tagName),
    ],
    overlaps: boxes.flatMap(([node, name, box], index) => boxes.slice(index + 1)
      .filter(other => other[0] !== node && meet(box, other[2])).map(other => [name, other[1]])),
    broken_images: [...page.images].filter(image => !image.naturalWidth).length,
    headline_end: page.querySelector("header")?.getBoundingClientRect().bottom,
    tags: [...new Set(all.map(each => each.localName))],
    text: page.body.innerText,
  };
}
onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(measure);
  document.body.innerHTML = "<pre></pre>";
  document.querySelector("pre").textContent = JSON.stringify(found);
};
"""


def run_chromium(folder, *arguments):
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *_FLAGS.split(), *as_root, f"--user-data-dir={folder / 'profile'}", *arguments]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=300).stdout


def layouts(page, widths):
    """For each width: what overflows, what overlaps, the kinds of element, and the text."""
    source = html.escape(page.read_text(encoding="utf-8"))
    frames = "".join(f'<iframe width="{width}" height="800" srcdoc="{source}"></iframe>' for width in widths)
    holder = page.with_name("frames.html")
    holder.write_text(f'<meta charset="utf-8"><script>{_MEASURE}</script>{frames}', encoding="utf-8")
    document = run_chromium(page.parent, "--dump-dom", holder.as_uri())
    return json.loads(html.unescape(re.findall(r"<pre>(\[.*)</pre>", document, re.DOTALL)[-1]))
