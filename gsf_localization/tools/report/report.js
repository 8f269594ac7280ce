
const [east, north] = data.place;
const [time, major, minor, angle, level, scale, bias, solution, age, fixedCount,
       speed, height, roll, pitch, satelliteCount, reflectedCount, ...faultChances] = data.track;
const GREEN = "#1f9d55", RED = "#d6336c", SILVER = "#b4bcc6";
const SOLUTION_COLOURS = [RED, BLUE, "#0aa2c0", PURPLE, "#e6a700", GREEN];
const ifAny = (values, keys) => (values?.[0].length ? keys : {});
const overTime = (name, y, paint) => ({ time: true, x: extent(time), y, names: ["time, s", name], paint });
const ifScored = (keys) => (data.errors ? keys : {});

document.querySelector("h1").textContent = data.sources.join(" + ");
document.getElementById("about").textContent = data.about;
for (const line of [...(data.figures ?? []), ...data.more_figures]) {
  const [, name, value] = line.match(/^(.*?) +([\d.]+ \S+)$/);
  add(add(document.getElementById("figures"), "div", name), "b", value);
}

if (data.warnings.length) {
  const warnings = add(panel("warnings", "Warnings"), "ol");
  data.warnings.forEach((text) => add(warnings, "li", text));
}

const solutionKeys = Object.fromEntries([...new Set(solution)].sort().map(
  (index) => [data.solutions[index].replace("_", " "), SOLUTION_COLOURS[index]]));
const trackPanel = panel("track", "Track", {
  ...solutionKeys, "95 % ellipse": PALE, ...ifAny(data.smoothed, { "smoothed (outline)": "#000" }),
  ...ifAny(data.fixes, { "receiver's own": ORANGE }), ...ifAny(data.reference, { reference: SILVER }),
});
const least = Math.min(30, 20 * quantile(major, 0.5)), streets = new StreetMap();
const track = new Plot(trackPanel, {
  square: true, x: extent(east, least), y: extent(north, least), names: ["east, m", "north, m"],
  hover(x, y) {
    cursor.textContent = toDegrees(x, y).map((degrees) => `${degrees.toFixed(7)}°`).join(", ");
  },
  paint(plot) {
    streets.paint(plot);
    if (data.reference) plot.dots(...data.reference, () => SILVER, 5);
    let last = -1;
    east.forEach((x, i) => {
      if (last >= 0 && Math.hypot(x - east[last], north[i] - north[last]) * plot.scaleX < 16) return;
      plot.ellipse(x, north[i], major[i], minor[i], angle[i], PALE);
      last = i;
    });
    plot.dots(...data.fixes, () => ORANGE, 2);
    plot.line(...data.smoothed, "#000", 4.5);
    plot.line(...data.smoothed, "#fff", 2.5);
    for (let from = 0, to = 1; to <= east.length; to += 1) {
      if (solution[to] === solution[from]) continue;
      const [xs, ys] = [east, north].map((values) => values.slice(Math.max(from - 1, 0), to));
      plot.line(xs, ys, SOLUTION_COLOURS[solution[from]], 2);
      from = to;
    }
    plot.label("start", plot.px(east[0]) + 8, plot.py(north[0]) - 10, "left");
  },
});
const footer = add(trackPanel, "footer"), choice = add(footer, "label"), toggle = add(choice, "input");
choice.append(` Street map (tells ${new URL(data.tiles).host} the place)`);
const credit = add(footer, "span"), cursor = add(footer, "span", "Point at the track for latitude and longitude");
Object.assign(toggle, { type: "checkbox", id: "streets", autocomplete: "off" });
cursor.id = "cursor";
streets.onError = () => (credit.textContent = "Some tiles did not load; see the setting report.tiles");
toggle.addEventListener("change", () => {
  streets.isOn = toggle.checked;
  credit.textContent = toggle.checked && data.tiles.includes("openstreetmap") ? "© OpenStreetMap contributors" : "";
  track.draw();
});

// On a logarithmic axis, a centimetre shows beside a protection level of metres.
const power = (metres) => Math.log10(Math.max(metres, 0.001));
const errorSpan = [
  Math.floor(power(Math.min(quantile(major, 0.1) / 2, data.errors ? quantile(data.errors[1], 0.2) : Infinity))),
  0.2 + power(Math.max(quantile(level, 0.98), quantile(data.errors?.[1] ?? [], 1))),
];
const logDots = (plot, [at, metres], colour) => plot.dots(at, metres.map((v) => Math.max(power(v), plot.y[0])), () => colour, 2);
new Plot(
  panel("error", data.errors ? "Horizontal error" : "Uncertainty",
        { ...ifScored({ error: ORANGE }), ...ifAny(data.smoothed_errors, { smoothed: GREY }),
          "95 % bound": BLUE, "protection level": PURPLE, ...ifScored({ "not scored": "#dde2e8" }) }),
  { logY: true, ...overTime("m", errorSpan, (plot) => {
    plot.pen.fillStyle = "rgba(160, 170, 182, 0.2)";
    for (const [from, to] of data.scored ? [[time[0], data.scored[0]], [data.scored[1], time.at(-1)]] : []) {
      plot.pen.fillRect(plot.px(from), 0, Math.max(to - from, 0) * plot.scaleX, plot.canvas.height);
    }
    plot.line(time, level.map(power), PURPLE);
    plot.line(time, major.map(power), BLUE);
    if (data.smoothed_errors) logDots(plot, data.smoothed_errors, GREY);
    if (data.errors) logDots(plot, data.errors, ORANGE);
  }) });

// Each series is [name, values, colour].
function lines(id, title, unit, span, ...series) {
  const keys = series.length > 1 ? Object.fromEntries(series.map(([name, , colour]) => [name, colour])) : {};
  new Plot(panel(id, title, keys), overTime(unit, span, (plot) => {
    // Earlier ones are wider, so that equal values hide none.
    series.forEach(([, values, colour], index) => plot.line(time, values, colour, 0.5 + series.length - index));
  }));
}

lines("speed", "Speed", "m/s", extent([0, ...speed], 0.5), ["", speed, BLUE]);
lines("height", "Height above the ellipsoid", "m", extent([quantile(height, 0.01), quantile(height, 0.99)], 0.2), ["", height, BLUE]);
if (roll.some(Boolean) || pitch.some(Boolean)) {
  lines("attitude", data.has_imu ? "Attitude" : "Attitude, by the ground's slope", "°", extent([...roll, ...pitch], 2),
        ["roll", roll, BLUE], ["pitch, nose down", pitch, ORANGE]);
}
if (data.satellites.length) {
  lines("satellites", "Satellites", "count", extent([0, ...satelliteCount]),
        ["used", satelliteCount, BLUE], ["reflected", reflectedCount, ORANGE]);
}

const suspects = [["speed", ORANGE], ["yaw rate", BLUE], ["track", PURPLE]]
  .map(([name, colour], index) => [name, faultChances[index], colour]).slice(data.has_odometry ? 0 : 2);
lines("faults", data.has_odometry ? "Probability of a fault" : "Probability that the track is wrong",
      "probability", [-0.05, 1.05], ...suspects);

const [statusHeadings, ...statuses] = data.statuses;
if (statuses.length) {
  const table = add(panel("sources", "Sources", { "innovation and test ratio are medians": "#fff" }), "table");
  for (const [tag, cells] of [["th", statusHeadings], ...statuses.map((cells) => ["td", cells])]) {
    const row = add(table, "tr");
    cells.forEach((text) => add(row, tag, text));
  }
}
if (data.test_ratios.some(([at]) => at.length)) {
  const colourOf = (index) => [ORANGE, BLUE, PURPLE, GREEN, RED, "#0aa2c0"][index % 6];
  const keys = Object.fromEntries(statuses.map(([title], index) => [title, colourOf(index)]));
  new Plot(panel("ratios", "Test ratio; above 1 is a surprise", keys), overTime("ratio, cut at 3", [-0.1, 3.1], (plot) => {
    plot.line(extent(time), [1, 1], SILVER);
    data.test_ratios.forEach(([at, ratios], index) => plot.dots(at, ratios.map((v) => Math.min(v, 3)), () => colourOf(index), 2));
  }));
}

if (fixedCount.some(Boolean) || (data.satellites.length && solution.some((index) => index > 1))) {
  new Plot(panel("corrections", "Corrections", { "age, s": ORANGE, "fixed ambiguities": GREEN }),
    overTime("s, or count", extent([0, ...age, ...fixedCount]), (plot) => {
      plot.line(time, age, ORANGE);
      plot.line(time, fixedCount, GREEN);
    }));
}

new Plot(panel("headings", "Heading hypotheses", { "darker is heavier": BLUE }),
  overTime("yaw, ° from east", [-185, 185], (plot) => {
    const [at, yaw, weight] = data.headings;
    plot.dots(at, yaw, (i) => `rgba(23, 105, 210, ${0.12 + 0.88 * weight[i]})`, 2.5);
  }));

const [towardsEast, towardsNorth, towardsUp, cn0, residual, reflected, satellite] = data.signals;
const signalKeys = { direct: reflectionColour(0), reflected: reflectionColour(1) };
if (data.satellites.length) new Plot(panel("sky", "Sky", signalKeys), {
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
    // Each name takes the first free place about its satellite. One that finds none waits for a zoom.
    const taken = Object.values(places).map(([x, y]) => [plot.px(x), plot.py(y)]);
    data.satellites.forEach((name, index) => {
      const i = satellite.lastIndexOf(index), x = plot.px(towardsEast[i] * reach[i]), y = plot.py(towardsNorth[i] * reach[i]);
      const free = [[18, 0], [-18, 0], [0, -12], [0, 12], [18, -12], [-18, -12], [18, 12], [-18, 12]]
        .map(([dx, dy]) => [x + dx, y + dy])
        .find(([a, b]) => taken.every(([c, d]) => Math.abs(a - c) > 25 || Math.abs(b - d) > 11));
      if (free) taken.push(free) && plot.label(name, ...free);
    });
  },
});

if (data.satellites.length) new Plot(panel("residuals", "Range residuals", signalKeys), {
  x: extent(cn0, 10), y: extent([quantile(residual, 0.002), quantile(residual, 0.99)], 10),
  names: ["C/N0, dB-Hz", "measured − predicted, m"],
  paint: (plot) => plot.dots(cn0.map((v, i) => v + ((i * 0.618034) % 1) - 0.5), residual,
                             (i) => reflectionColour(reflected[i]), 2),
});

if (data.has_odometry) lines("scale", "Odometer scale", "true / measured", extent(scale, 0.01), ["", scale, BLUE]);
if ((data.has_odometry || data.has_imu) && bias.some(Boolean)) lines("bias", "Yaw rate bias", "mrad/s", extent(bias), ["", bias, BLUE]);

if (data.distribution) {
  new Plot(panel("distribution", "Distribution of the error"), {
    x: [0, 1.1 * data.distribution[0].at(-2) + 0.002], y: [0, 102], names: ["horizontal error, m", "% of epochs within"],
    paint: (plot) => plot.line(...data.distribution, ORANGE, 2),
  });
}

const list = add(panel("events", "Events", { "trouble is marked on the time axes": "#f0c36d" }), "ol");
for (const [at, text, harmless] of data.events) {
  const item = add(list, "li");
  item.classList.toggle("harmless", harmless);
  add(item, "b", `${at.toFixed(1)} s`);
  item.append(text);
}
if (data.more_events) add(list, "li", `and ${data.more_events} more`);
