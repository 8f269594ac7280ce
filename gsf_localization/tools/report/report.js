
const [east, north] = data.place;
const [time, major, minor, angle, level, scale, bias, solution, age, fixedCount, ...faultChances] = data.track;
const GREEN = "#1f9d55", RED = "#d6336c", SILVER = "#b4bcc6";
const SOLUTION_COLOURS = [RED, BLUE, "#0aa2c0", PURPLE, "#e6a700", GREEN];
const ifAny = (values, keys) => (values?.[0].length ? keys : {});
const overTime = (name, y, paint) => ({ time: true, x: extent(time), y, names: ["time, s", name], paint });
const ifScored = (keys) => (data.errors ? keys : {});

document.querySelector("h1").textContent = data.sources.join(" + ");
document.getElementById("about").textContent = data.about;
for (const line of data.figures ?? []) {
  const [, name, value] = line.match(/^(.*?) +([\d.]+ \S+)$/);
  add(add(document.getElementById("figures"), "div", name), "b", value);
}

const solutionKeys = Object.fromEntries([...new Set(solution)].sort().map(
  (index) => [data.solutions[index].replace("_", " "), SOLUTION_COLOURS[index]]));
const trackPanel = panel("track", "Track", {
  ...solutionKeys, "95 % ellipse": PALE, ...ifAny(data.smoothed, { smoothed: "#000" }),
  ...ifAny(data.fixes, { "receiver's own": ORANGE }), ...ifAny(data.reference, { reference: SILVER }),
});
const streets = new StreetMap();
const track = new Plot(trackPanel, {
  square: true, x: extent(east, 30), y: extent(north, 30), names: ["east, m", "north, m"],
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
    for (let from = 0, to = 1; to <= east.length; to += 1) {
      if (solution[to] === solution[from]) continue;
      const [xs, ys] = [east, north].map((values) => values.slice(Math.max(from - 1, 0), to));
      plot.line(xs, ys, SOLUTION_COLOURS[solution[from]], 2);
      from = to;
    }
    plot.line(...data.smoothed, "#000", 0.8);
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

const ceiling = Math.max(1.3 * quantile(level, 0.95), 1.05 * quantile(data.errors?.[1] ?? [], 0.995));
new Plot(
  panel("error", data.errors ? "Horizontal error" : "Uncertainty",
        { ...ifScored({ error: ORANGE }), "95 % bound": BLUE, "protection level": PURPLE,
          ...ifScored({ "not scored": "#dde2e8" }) }),
  overTime("m", [0, ceiling], (plot) => {
    plot.pen.fillStyle = "rgba(160, 170, 182, 0.2)";
    for (const [from, to] of data.scored ? [[time[0], data.scored[0]], [data.scored[1], time.at(-1)]] : []) {
      plot.pen.fillRect(plot.px(from), 0, Math.max(to - from, 0) * plot.scaleX, plot.canvas.height);
    }
    plot.line(time, level, PURPLE);
    plot.line(time, major, BLUE);
    if (data.errors) plot.dots(...data.errors, () => ORANGE, 2);
  }));

new Plot(panel("faults", "Probability of a fault", { speed: ORANGE, "yaw rate": BLUE, track: PURPLE }),
  overTime("probability", [-0.05, 1.05], (plot) => {
    [ORANGE, BLUE, PURPLE].forEach((colour, index) => plot.line(time, faultChances[index], colour, 3 - index));
  }));

if (solution.some((index) => index > 1)) {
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
    data.satellites.forEach((name, index) => {
      const i = satellite.lastIndexOf(index);
      plot.label(name, plot.px(towardsEast[i] * reach[i] + 4), plot.py(towardsNorth[i] * reach[i]) - 5, "left");
    });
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

const list = add(panel("events", "Events", { "trouble is marked on the time axes": "#f0c36d" }), "ol");
for (const [at, text, harmless] of data.events) {
  const item = add(list, "li");
  item.classList.toggle("harmless", harmless);
  add(item, "b", `${at.toFixed(1)} s`);
  item.append(text);
}
if (data.more_events) add(list, "li", `and ${data.more_events} more`);
