"""The report's 3D view: paths and points on a canvas, which the page's one script draws and turns."""

import base64
import html
import json
import math
from collections.abc import Mapping

import numpy as np

from ...arrays import Floats
from ...geometry.trajectory import Trajectory
from .page import Html, tag
from .plots import REDUCED, STYLES

MAX_POINTS = 20_000
_SMALLEST_RADIUS = 0.05
_HELP = (
    "Drag to turn, scroll or pinch to zoom, and move with Shift or two fingers. A double click resets. "
    "The dot is the start, and points go from green to purple with height."
)

SCRIPT = """
const canvas = document.querySelector("canvas"), pen = canvas.getContext("2d");
const scene = JSON.parse(canvas.dataset.scene);
const floats = text => new Float32Array(Uint8Array.from(atob(text), each => each.charCodeAt(0)).buffer);
const points = floats(scene.points), paths = scene.paths.map(path => ({...path, xyz: floats(path.xyz)}));
const start = {yaw: 0.6, pitch: 0.6, zoom: 1, x: 0, y: 0}, view = {...start}, pointers = new Map();
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
let pending = 0;

function projection(width, height) {
  const scale = 0.5 * Math.min(width, height) * view.zoom, {sin, cos} = Math;
  const sinYaw = sin(view.yaw), cosYaw = cos(view.yaw), sinPitch = sin(view.pitch), cosPitch = cos(view.pitch);
  return (x, y, z) => [
    width / 2 + view.x + scale * (cosYaw * x - sinYaw * y),
    height / 2 + view.y - scale * (sinPitch * (sinYaw * x + cosYaw * y) + cosPitch * z),
  ];
}

function stroke(project, xyz, colour, width) {
  Object.assign(pen, {strokeStyle: colour, lineWidth: width, lineJoin: "round"}).beginPath();
  for (let i = 0; i < xyz.length; i += 3) pen.lineTo(...project(xyz[i], xyz[i + 1], xyz[i + 2]));
  pen.stroke();
}

function draw() {
  const width = canvas.clientWidth, height = canvas.clientHeight, project = projection(width, height);
  Object.assign(canvas, {width: width * devicePixelRatio, height: height * devicePixelRatio});
  pen.scale(devicePixelRatio, devicePixelRatio);
  const cells = Math.ceil(1 / scene.cell), edge = cells * scene.cell;
  for (let i = -cells; i <= cells; i++) {
    stroke(project, [i * scene.cell, -edge, scene.floor, i * scene.cell, edge, scene.floor], "#dde2e6", 1);
    stroke(project, [-edge, i * scene.cell, scene.floor, edge, i * scene.cell, scene.floor], "#dde2e6", 1);
  }
  const band = 3 * Math.ceil(points.length / 3 / 32);  // the points come lowest first
  for (let i = 0; i < points.length; i += 3) {
    if (i % band === 0) pen.fillStyle = `hsl(${110 + 200 * i / points.length}, 35%, 50%)`;
    const [u, v] = project(points[i], points[i + 1], points[i + 2]);
    pen.fillRect(u - 1, v - 1, 2, 2);
  }
  pen.font = "14px system-ui, sans-serif";
  for (const path of paths) stroke(project, path.xyz, path.colour, path.width);
  paths.forEach((path, row) => {
    pen.fillStyle = path.colour;
    pen.fillRect(12, 17 + 20 * row, 20, 4);
    pen.fillStyle = "#1d2329";
    pen.fillText(path.name, 40, 24 + 20 * row);
  });
  pen.fillText(scene.caption, 12, height - 12);
  pen.beginPath();
  pen.arc(...project(...scene.start), 4, 0, 2 * Math.PI);
  pen.fill();
}

function redraw() {
  cancelAnimationFrame(pending);
  pending = requestAnimationFrame(draw);
}

function zoom(factor) {
  const applied = clamp(view.zoom * factor, 0.05, 1000) / view.zoom;
  for (const key of ["zoom", "x", "y"]) view[key] *= applied;
}

canvas.onpointerdown = event => {
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, event);
};
canvas.onpointerup = canvas.onpointercancel = event => pointers.delete(event.pointerId);
canvas.onpointermove = event => {
  const last = pointers.get(event.pointerId);
  if (!last) return;
  const dx = event.clientX - last.clientX, dy = event.clientY - last.clientY;
  const other = [...pointers.values()].find(each => each !== last);
  const span = finger => Math.max(Math.hypot(finger.clientX - other.clientX, finger.clientY - other.clientY), 1);
  if (other) zoom(span(event) / span(last));
  if (other || event.shiftKey) {
    view.x += dx / pointers.size;
    view.y += dy / pointers.size;
  } else {
    view.yaw += dx / 150;
    view.pitch = clamp(view.pitch + dy / 150, -Math.PI / 2, Math.PI / 2);
  }
  pointers.set(event.pointerId, event);
  redraw();
};
canvas.addEventListener("wheel", event => {
  event.preventDefault();
  zoom(Math.exp(-event.deltaY / (event.deltaMode ? 15 : 500)));  // in lines, or in pixels
  redraw();
}, {passive: false});
canvas.ondblclick = () => {
  Object.assign(view, start);
  redraw();
};
new ResizeObserver(redraw).observe(canvas);
"""


def view3d(paths: Mapping[str, Trajectory], points: Floats) -> Html:
    """The canvas for SCRIPT. Its scene is centred on the final path, and what is framed at first has the radius 1."""
    path, points = paths[REDUCED].poses[:, :3, 3], points[np.isfinite(points).all(axis=1)]
    shown = points[np.linspace(0, len(points) - 1, min(len(points), MAX_POINTS)).astype(int)]
    shown = shown[np.argsort(shown[:, 2])]
    centre = (path.min(axis=0) + path.max(axis=0)) / 2
    radius, floor = max(1.1 * np.linalg.norm(path - centre, axis=1).max(), _SMALLEST_RADIUS), path[:, 2].min()
    if len(shown):  # by quantiles, so that a few far points do not shrink the rest
        radius = max(radius, np.quantile(np.linalg.norm(shown - centre, axis=1), 0.7))
        floor = min(floor, np.quantile(shown[:, 2], 0.05))
    cell = 10.0 ** math.floor(math.log10(radius / 1.5))

    def packed(xyz: Floats) -> str:
        return base64.b64encode(((xyz - centre) / radius).astype("<f4").tobytes()).decode()

    count = f"{len(shown):,} of {len(points):,}" if len(shown) < len(points) else f"{len(points):,}"
    scene = {
        "paths": [_style(name) | {"xyz": packed(each.poses[:, :3, 3])} for name, each in paths.items()],
        "points": packed(shown),
        "start": ((path[0] - centre) / radius).tolist(),
        "floor": (floor - centre[2]) / radius,
        "cell": cell / radius,
        "caption": f"Grid: {cell:g} m" + (f" · Points: {count}" if len(points) else ""),
    }
    canvas = f'<canvas data-scene="{html.escape(json.dumps(scene))}">This view needs JavaScript.</canvas>\n'
    return tag("div", Html(canvas), tag("p", _HELP))


def _style(name: str) -> dict[str, object]:
    return {"name": name, "colour": STYLES[name]["color"], "width": 1 + STYLES[name]["linewidth"]}
