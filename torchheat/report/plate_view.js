"use strict";
// A plate's defects in three dimensions, drawn on a plain canvas from the back to the front.
// Positions are x, y and the depth, in the report's unit. report/plate.py makes the data.

const DEPTH_COLOURS = [[253, 231, 37], [94, 201, 98], [33, 145, 140], [59, 82, 139], [68, 1, 84]];
const UNSEEN_COLOUR = [200, 202, 210];
const UNSURE_COLOUR = [232, 140, 90];
// From in front and a little above, where both the roofs and their depths show.
const FIRST_POSE = { turn: 0.45, tilt: 1.1, zoom: 1 };
const RADIANS_A_PIXEL = 0.01;
const RADIANS_A_KEY = 0.15;

function unpacked(text, Type) {
  return new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function depthColour(share) {
  const place = Math.min(Math.max(share, 0), 0.999) * (DEPTH_COLOURS.length - 1);
  const [from, to] = DEPTH_COLOURS.slice(Math.floor(place));
  return from.map((value, channel) => value + (to[channel] - value) * (place % 1));
}

// The points, the faces with their colours, and the block of plate that is shown around them.
function plateScene(data) {
  const steps = unpacked(data.points, Uint16Array);
  const seen = unpacked(data.seen, Uint8Array);
  const corners = unpacked(data.faces, data.wide ? Uint32Array : Uint16Array);
  const points = Array.from(seen, (_, n) => data.low.map((low, k) => low + steps[3 * n + k] * data.step[k]));
  const deepest = (some) => some.reduce((most, point) => Math.max(most, point[2]), data.low[2]);
  const depths = [data.low[2], deepest(points.filter((_, n) => seen[n]))];
  const faces = Array.from({ length: corners.length / 3 }, (_, n) => {
    const own = [...corners.subarray(3 * n, 3 * n + 3)];
    const depth = own.reduce((sum, corner) => sum + points[corner][2] / 3, 0);
    const visible = own.filter((corner) => seen[corner]).length > 1;
    const colour = depthColour((depth - depths[0]) / (depths[1] - depths[0] || 1));
    return { own, colour: !data.sure ? UNSURE_COLOUR : visible ? colour : UNSEEN_COLOUR };
  });
  // A thick part is cut off a little below its deepest defect.
  const [width, height, thickness] = data.plate;
  const bottom = Math.min(thickness || Infinity, 1.5 * deepest(points));
  return { points, faces, depths, size: [width, height, bottom], unit: data.unit, unseen: seen.includes(0) };
}

// Gives a point's place on the canvas, and how far behind it the point lies.
function projector(scene, pose, width, height) {
  const scale = (0.92 * pose.zoom * Math.min(width, height)) / Math.hypot(...scene.size);
  const [cosTurn, sinTurn] = [Math.cos(pose.turn), Math.sin(pose.turn)];
  const [cosTilt, sinTilt] = [Math.cos(pose.tilt), Math.sin(pose.tilt)];
  return (point) => {
    const [x, y, z] = point.map((value, k) => (value - scene.size[k] / 2) * scale);
    const [right, near] = [x * cosTurn - y * sinTurn, x * sinTurn + y * cosTurn];
    return [width / 2 + right, height / 2 + near * cosTilt + z * sinTilt, z * cosTilt - near * sinTilt];
  };
}

function trace(pen, corners) {
  pen.beginPath();
  for (const [x, y] of corners) pen.lineTo(x, y);
  pen.closePath();
}

function paintBlock(pen, scene, project) {
  const [width, height, bottom] = scene.size;
  const rim = (z) => [[0, 0, z], [width, 0, z], [width, height, z], [0, height, z]].map(project);
  const [face, back] = [rim(0), rim(bottom)];
  pen.strokeStyle = "#c5ccd6";
  for (const corners of [back, ...face.map((corner, n) => [corner, back[n]])]) {
    trace(pen, corners);
    pen.stroke();
  }
  Object.assign(pen, { strokeStyle: "#5d6877", fillStyle: "#1565c014" });
  trace(pen, face);
  pen.fill();
  pen.stroke();
  Object.assign(pen, { fillStyle: "#5d6877", font: "11px system-ui, sans-serif", textAlign: "center" });
  const length = (value) => `${Number(value.toPrecision(3))} ${scene.unit}`;
  pen.fillText("0", face[0][0], face[0][1] - 5);
  pen.fillText(`x ${length(width)}`, face[1][0], face[1][1] - 5);
  pen.fillText(`y ${length(height)}`, face[3][0], face[3][1] - 5);
  pen.fillText(`depth ${length(bottom)}`, back[2][0], back[2][1] + 14);
}

function paintWalls(pen, scene, project) {
  const places = scene.points.map(project);
  const shown = [];
  for (const { own, colour } of scene.faces) {
    const corners = own.map((corner) => places[corner]);
    const [u, v] = [1, 2].map((n) => corners[n].map((value, k) => value - corners[0][k]));
    const normal = [0, 1, 2].map((k) => u[(k + 1) % 3] * v[(k + 2) % 3] - u[(k + 2) % 3] * v[(k + 1) % 3]);
    if (normal[2] >= 0) continue; // it faces away
    const light = 0.55 - (0.45 * normal[2]) / Math.hypot(...normal);
    shown.push({ corners, behind: corners[0][2] + corners[1][2] + corners[2][2], colour, light });
  }
  for (const { corners, colour, light } of shown.sort((a, b) => b.behind - a.behind)) {
    // The stroke closes the hairline cracks between smoothed triangles.
    pen.fillStyle = pen.strokeStyle = `rgb(${colour.map((value) => Math.round(value * light))})`;
    trace(pen, corners);
    pen.fill();
    pen.stroke();
  }
}

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function colourKey(scene, sure) {
  const swatch = (className, colours) => {
    const made = element("i", className);
    made.style.background = `linear-gradient(to right, ${colours.map((colour) => `rgb(${colour})`)})`;
    return made;
  };
  if (!sure) return element("p", "key", swatch("", [UNSURE_COLOUR, UNSURE_COLOUR]), "unsure shape");
  const [least, most] = scene.depths.map((depth) => Number(depth.toPrecision(3)));
  const key = element("p", "key", `Depth ${least}`, swatch("depths", DEPTH_COLOURS), `${most} ${scene.unit} `);
  if (scene.unseen) key.append(swatch("", [UNSEEN_COLOUR, UNSEEN_COLOUR]), "unseen");
  return key;
}

function turnableView(data) {
  const scene = plateScene(data);
  const canvas = Object.assign(element("canvas", ""), { tabIndex: 0 });
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", "The defects in the plate. Drag or use the arrow keys to turn it.");
  let pose = { ...FIRST_POSE };
  let waiting = false;

  function paint() {
    waiting = false;
    const { clientWidth: width, clientHeight: height } = canvas;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = Object.assign(canvas.getContext("2d"), { lineJoin: "round" });
    pen.scale(devicePixelRatio, devicePixelRatio);
    const project = projector(scene, pose, width, height);
    paintBlock(pen, scene, project);
    paintWalls(pen, scene, project);
  }
  function move(turn, tilt, zoom = 1) {
    pose.turn += turn;
    pose.tilt = Math.min(Math.max(pose.tilt + tilt, 0), Math.PI);
    pose.zoom = Math.min(Math.max(pose.zoom * zoom, 0.5), 20);
    if (!waiting) requestAnimationFrame(paint);
    waiting = true;
  }

  let held = null;
  canvas.addEventListener("pointerdown", (event) => canvas.setPointerCapture((held = event).pointerId));
  canvas.addEventListener("lostpointercapture", () => (held = null));
  canvas.addEventListener("pointermove", (event) => {
    if (!held) return;
    move((held.clientX - event.clientX) * RADIANS_A_PIXEL, (held.clientY - event.clientY) * RADIANS_A_PIXEL);
    held = event;
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    move(0, 0, 1.15 ** -Math.sign(event.deltaY));
  }, { passive: false });
  canvas.addEventListener("dblclick", () => {
    pose = { ...FIRST_POSE };
    move(0, 0);
  });
  canvas.addEventListener("keydown", (event) => {
    const way = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
    if (!way) return;
    event.preventDefault();
    event.stopPropagation(); // the table would move to another row
    move(...way.map((sign) => sign * RADIANS_A_KEY));
  });
  new ResizeObserver(() => move(0, 0)).observe(canvas);
  const help = element("p", "help", "Drag to turn, scroll to zoom, double-click to reset.");
  return element("div", "turnable", canvas, colourKey(scene, data.sure), help);
}
