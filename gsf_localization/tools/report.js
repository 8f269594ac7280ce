"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const BLUE = "#1769d2", ORANGE = "#e8590c", GREY = "#39434e", PURPLE = "#9c5fd0", PALE = "#8fbcf2";
const MARGIN = { left: 54, right: 10, top: 6, bottom: 34 };
const timePlots = [];

function add(parent, tag, text) {
  const node = parent.appendChild(document.createElement(tag));
  if (text !== undefined) node.textContent = text;
  return node;
}

function panel(id, title, keys = {}) {
  const section = add(document.querySelector("main"), "section");
  section.id = id;
  add(section, "h2", title);
  for (const [name, colour] of Object.entries(keys)) {
    const key = add(section, "span");
    key.className = "key";
    add(key, "i").style.background = colour;
    key.append(name);
  }
  return section;
}

function extent(values, least = 1) {
  const low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  const high = values.reduce((a, b) => Math.max(a, b), low);
  const half = Math.max(high - low, least) * 0.53;
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function quantile(values, share) {
  return [...values].sort((a, b) => a - b)[Math.floor(share * (values.length - 1))] ?? 0;
}

function ticks([low, high], count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step), length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, index) => +((first + index) * step).toPrecision(10));
}

function reflectionColour(share) {
  return `rgba(${23 + 209 * share}, ${105 - 16 * share}, ${210 - 198 * share}, 0.6)`;
}

class Plot {
  constructor(section, options) {
    Object.assign(this, options, { canvas: add(section, "canvas"), home: [options.x, options.y] });
    this.canvas.setAttribute("aria-label", section.firstChild.textContent);
    if (this.time) timePlots.push(this);
    this.canvas.addEventListener("wheel", (event) => this.zoom(event), { passive: false });
    this.canvas.addEventListener("pointermove", (event) => event.buttons && this.drag(event));
    this.canvas.addEventListener("dblclick", () => this.show(...this.home));
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  show(x, y) {
    if (!(x[1] - x[0] > 1e-2 && x[1] - x[0] < 1e9)) return;
    if (!this.time) this.y = y;
    for (const plot of this.time ? timePlots : [this]) {
      plot.x = x;
      plot.draw();
    }
  }

  zoom(event) {
    event.preventDefault();
    const factor = event.deltaY < 0 ? 0.8 : 1.25;
    const x = this.x[0] + (event.offsetX - MARGIN.left) / this.scaleX;
    const y = this.y[1] - (event.offsetY - MARGIN.top) / this.scaleY;
    this.show(this.x.map((v) => x + (v - x) * factor), this.y.map((v) => y + (v - y) * factor));
  }

  drag(event) {
    this.show(this.x.map((v) => v - event.movementX / this.scaleX),
              this.y.map((v) => v + event.movementY / this.scaleY));
  }

  px(x) { return MARGIN.left + (x - this.x[0]) * this.scaleX; }
  py(y) { return MARGIN.top + (this.y[1] - y) * this.scaleY; }

  line(xs, ys, colour, width = 1.5) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    this.pen.beginPath();
    xs.forEach((x, index) => this.pen.lineTo(this.px(x), this.py(ys[index])));
    this.pen.stroke();
  }

  dots(xs, ys, colourOf, size = 3) {
    xs.forEach((x, index) => {
      this.pen.fillStyle = colourOf(index);
      this.pen.fillRect(this.px(x) - size / 2, this.py(ys[index]) - size / 2, size, size);
    });
  }

  ellipse(x, y, major, minor, angle, colour) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: 1 });
    this.pen.beginPath();
    this.pen.ellipse(this.px(x), this.py(y), major * this.scaleX, minor * this.scaleX, -angle, 0, 7);
    this.pen.stroke();
  }

  label(text, x, y, align = "center") {
    Object.assign(this.pen, { fillStyle: "#56616e", textAlign: align, textBaseline: "middle" });
    this.pen.fillText(text, x, y);
  }

  axes(width, height) {
    for (const x of ticks(this.x, width / 80)) {
      this.line([x, x], this.y, "#e8ecf0", 1);
      this.label(x, this.px(x), MARGIN.top + height + 10);
    }
    for (const y of ticks(this.y, height / 36)) {
      this.line(this.x, [y, y], "#e8ecf0", 1);
      this.label(y, MARGIN.left - 5, this.py(y), "right");
    }
    this.label(this.names[0], MARGIN.left + width / 2, MARGIN.top + height + 26);
    this.pen.rotate(-Math.PI / 2);
    this.label(this.names[1], -MARGIN.top - height / 2, 7);
    this.pen.rotate(Math.PI / 2);
  }

  draw() {
    const { canvas } = this, ratio = window.devicePixelRatio;
    const width = canvas.clientWidth - MARGIN.left - MARGIN.right;
    const height = canvas.clientHeight - MARGIN.top - MARGIN.bottom;
    if (width <= 0) return;
    if (this.square) {
      const perPixel = Math.max((this.x[1] - this.x[0]) / width, (this.y[1] - this.y[0]) / height);
      const widen = ([a, b], pixels) => [-1, 1].map((side) => (a + b + side * perPixel * pixels) / 2);
      [this.x, this.y] = [widen(this.x, width), widen(this.y, height)];
    }
    this.scaleX = width / (this.x[1] - this.x[0]);
    this.scaleY = height / (this.y[1] - this.y[0]);
    [canvas.width, canvas.height] = [canvas.clientWidth * ratio, canvas.clientHeight * ratio];
    this.pen = canvas.getContext("2d");
    this.pen.scale(ratio, ratio);
    this.pen.font = "11px system-ui, sans-serif";
    if (this.names) this.axes(width, height);
    this.pen.beginPath();
    this.pen.rect(MARGIN.left, MARGIN.top, width, height);
    this.pen.clip();
    if (this.time) data.events.forEach(([at]) => this.line([at, at], this.y, "#f0c36d", 1));
    this.paint(this);
    canvas.dataset.span = this.x[1] - this.x[0];
  }
}

const [time, east, north, major, minor, angle, level, scale, bias] = data.track;
const overTime = (name, y, paint) => ({ time: true, x: extent(time), y, names: ["time, s", name], paint });
const ifScored = (keys) => (data.errors ? keys : {});

document.querySelector("h1").textContent = data.sources.join(" + ");
document.getElementById("about").textContent = data.about;
for (const line of data.figures ?? []) {
  const [, name, value] = line.match(/^(.*?) +([\d.]+ \S+)$/);
  add(add(document.getElementById("figures"), "div", name), "b", value);
}

new Plot(panel("track", "Track", { estimate: BLUE, "95 % ellipse": PALE, ...ifScored({ reference: GREY }) }), {
  square: true, x: extent(east, 30), y: extent(north, 30), names: ["east, m", "north, m"],
  paint(plot) {
    let last = -1;
    east.forEach((x, i) => {
      if (last >= 0 && Math.hypot(x - east[last], north[i] - north[last]) * plot.scaleX < 16) return;
      plot.ellipse(x, north[i], major[i], minor[i], angle[i], PALE);
      last = i;
    });
    plot.line(east, north, BLUE, 2);
    if (data.reference) plot.dots(...data.reference, () => GREY, 1.6);
    plot.label("start", plot.px(east[0]) + 8, plot.py(north[0]) - 10, "left");
  },
});

const ceiling = Math.max(1.3 * quantile(level, 0.95), 1.05 * quantile(data.errors?.[1] ?? [], 0.995));
new Plot(
  panel("error", data.errors ? "Horizontal error" : "Uncertainty",
        { ...ifScored({ error: ORANGE }), "95 % bound": BLUE, "protection level": PURPLE }),
  overTime("m", [0, ceiling], (plot) => {
    plot.line(time, level, PURPLE);
    plot.line(time, major, BLUE);
    if (data.errors) plot.dots(...data.errors, () => ORANGE, 2);
  }));

new Plot(panel("headings", "Heading hypotheses", { "darker is heavier": BLUE }),
  overTime("yaw, ° from east", [-185, 185], (plot) => {
    const [at, yaw, weight] = data.headings;
    plot.dots(at, yaw, (i) => `rgba(23, 105, 210, ${0.12 + 0.88 * weight[i]})`, 2.5);
  }));

const [towardsEast, towardsNorth, towardsUp, cn0, residual, reflected] = data.signals;
const signalKeys = { direct: reflectionColour(0), reflected: reflectionColour(1) };
new Plot(panel("sky", "Sky", signalKeys), {
  square: true, x: [-100, 100], y: [-100, 100],
  paint(plot) {
    for (const radius of [30, 60, 90]) {
      plot.ellipse(0, 0, radius, radius, 0, "#c9d0d8");
      plot.label(`${90 - radius}°`, plot.px(0), plot.py(6 - radius));
    }
    const places = { N: [0, 96], E: [96, 0], S: [0, -96], W: [-96, 0] };
    Object.entries(places).forEach(([name, [x, y]]) => plot.label(name, plot.px(x), plot.py(y)));
    const reach = towardsUp.map((up) => (Math.acos(up) * 180) / Math.PI / (Math.sqrt(1 - up * up) || 1));
    // A satellite hardly moves in a drive, so its samples are scattered to show their mix.
    const scatter = (i, wave) => 3.5 * Math.sqrt((i * 0.7548777) % 1) * wave(i * 2.399963);
    plot.dots(towardsEast.map((x, i) => x * reach[i] + scatter(i, Math.cos)),
              towardsNorth.map((y, i) => y * reach[i] + scatter(i, Math.sin)),
              (i) => reflectionColour(reflected[i]), 2);
  },
});

new Plot(panel("residuals", "Range residuals", signalKeys), {
  x: extent(cn0, 10), y: extent([quantile(residual, 0.002), quantile(residual, 0.99)], 10),
  names: ["C/N0, dB-Hz", "measured − predicted, m"],
  paint: (plot) => plot.dots(cn0.map((v, i) => v + ((i * 0.618034) % 1) - 0.5), residual,
                             (i) => reflectionColour(reflected[i]), 2),
});

new Plot(panel("scale", "Odometer scale"),
  overTime("true / measured", extent(scale, 0.01), (plot) => plot.line(time, scale, BLUE)));
new Plot(panel("bias", "Yaw rate bias"),
  overTime("mrad/s", extent(bias), (plot) => plot.line(time, bias, BLUE)));

if (data.distribution) {
  new Plot(panel("distribution", "Distribution of the error"), {
    x: [0, 1.02 * data.distribution[0].at(-1) + 0.1], y: [0, 102], names: ["horizontal error, m", "% of epochs within"],
    paint: (plot) => plot.line(...data.distribution, ORANGE, 2),
  });
}

const list = add(panel("events", "Events", { "marked on the time axes": "#f0c36d" }), "ol");
for (const [at, text] of data.events) {
  const item = add(list, "li");
  add(item, "b", `${at.toFixed(1)} s`);
  item.append(text);
}
if (data.more_events) add(list, "li", `and ${data.more_events} more`);
