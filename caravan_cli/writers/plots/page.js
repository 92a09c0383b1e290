// Draws the view's samples, thinned to the extremes of each column of pixels so that no peak is lost.
// Names from the file are set as text outside the chart, as Plotly would read markup in them.
"use strict";
const COLUMNS = 900, MOST_LINES = 200, MOST_NUMBERS = 60;
const BLUE = "#0072B2", GREY = "#A0A0A0", ORANGE = "#D55E00", GREEN = "#009E73";
const page = JSON.parse(document.getElementById("data").textContent);
const chart = document.getElementById("chart");
const choice = document.getElementById("signal");
const peakChoice = document.getElementById("peak");
let signal;

function decode(text, Type) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Type(bytes.buffer);
}

function load(stored) {
  const own = { ...stored, x: decode(page.axes[stored.axis], Float64Array) };
  const Type = stored.isFine ? Float64Array : Float32Array;
  for (const [name, text] of Object.entries(stored.curves)) own[name] = decode(text, Type);
  own.lines = stored.lines.map(([start, text]) => ({ start, values: decode(text, Type) }));
  own.way = own.x[0] > own.x[own.x.length - 1] ? -1 : 1;
  return own;
}

function rowAt(place) {
  let low = 0, high = signal.x.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (signal.way * signal.x[middle] < signal.way * place) low = middle + 1; else high = middle;
  }
  return low;
}

function visibleRows(range) {
  const [first, last] = range.map(rowAt).sort((a, b) => a - b);
  const start = Math.max(first - 1, 0), stop = Math.min(last + 1, signal.x.length);
  const size = Math.ceil((stop - start) / COLUMNS), rows = new Set([start, stop - 1]);
  for (let from = start; from < stop; from += size) {
    for (const curve of [signal.observed, signal.estimate, signal.residual, signal.slope].filter(Boolean)) {
      let low = from, high = from;
      for (let i = from; i < Math.min(from + size, stop); i++) {
        if (curve[i] < curve[low] || Number.isNaN(curve[low])) low = i;
        if (curve[i] > curve[high] || Number.isNaN(curve[high])) high = i;
      }
      rows.add(low).add(high);
    }
  }
  return [...rows].sort((a, b) => a - b);
}

// One trace holds the fitted lines of all peaks in view, each closed along the baseline.
function peakLines(rows, yaxis) {
  const x = [], y = [], inView = signal.lines.filter(
    ({ start, values }) => start <= rows[rows.length - 1] && start + values.length > rows[0]);
  for (const { start, values } of inView.length <= MOST_LINES ? inView : []) {
    const own = rows.filter(i => i >= start && i < start + values.length && !Number.isNaN(values[i - start]));
    for (const i of own) { x.push(signal.x[i]); y.push(values[i - start]); }
    for (const i of own.reverse()) { x.push(signal.x[i]); y.push(signal.baseline[i]); }
    x.push(null); y.push(null);
  }
  return {
    x, y, yaxis, name: "fitted lines", mode: "lines", line: { color: GREEN, width: 0.8 },
    fill: "toself", fillcolor: "rgba(0,158,115,0.18)", hoverinfo: "skip",
  };
}

// The numbers of the peaks in view, and a dotted line at each of their limits.
function peakMarks(rows, yref) {
  const first = rows[0], last = rows[rows.length - 1], annotations = [], shapes = [];
  const inView = signal.limits.map((ends, index) => ({ ends, index })).filter(
    ({ ends }) => ends[1] >= first && ends[0] <= last);
  for (const { ends, index } of inView.length <= MOST_NUMBERS ? inView : []) {
    const [x, y] = signal.peaks[index];
    annotations.push({ x, y, yref, text: `${index + 1}`, showarrow: false, xshift: 9, yshift: 9, font: { color: GREEN } });
    // Limits that nearly coincide on the screen would only hide the peak.
    for (const row of ends[1] - ends[0] > (last - first) / 50 ? ends : []) shapes.push({
      type: "line", x0: signal.x[row], x1: signal.x[row], yref: "paper", y0: 0, y1: 1,
      line: { color: ORANGE, width: 1, dash: "dot" },
    });
  }
  return { annotations, shapes };
}

function traces(rows) {
  const x = rows.map(i => signal.x[i]);
  const line = (name, value, color, width, more) => ({
    x, y: rows.map(value), name, mode: "lines", line: { color, width }, yhoverformat: ".7~g", ...more,
  });
  const quiet = { showlegend: false, hoverinfo: "skip" }, below = { yaxis: "y2", showlegend: false };
  const drawn = [line("observed", i => signal.observed[i], GREY, 1)];
  if (signal.lower) drawn.push(
    line("lower", i => signal.lower[i], BLUE, 0, { showlegend: false, legendgroup: "band" }),
    line(signal.bandLabel, i => signal.upper[i], BLUE, 0, {
      fill: "tonexty", fillcolor: "rgba(0,114,178,0.3)", legendgroup: "band",
      hovertemplate: "upper : %{y}<extra></extra>",
    }));
  drawn.push(
    line("estimate", i => signal.estimate[i], BLUE, 1.6),
    line("residual", i => signal.residual[i], GREY, 1, below),
    ...[1, -1].map(sign => line("", i => sign * signal.reach[i], "#222", 0.7, { ...below, ...quiet })));
  if (signal.slope) drawn.push(
    line("", i => signal.slopeLower[i], BLUE, 0, { ...quiet, yaxis: "y3" }),
    line("", i => signal.slopeUpper[i], BLUE, 0, {
      ...quiet, yaxis: "y3", fill: "tonexty", fillcolor: "rgba(0,114,178,0.3)",
    }),
    line(signal.slopeLabel, i => signal.slope[i], BLUE, 1.6, { yaxis: "y3", showlegend: false }));
  const peakAxis = signal.ofSlope ? "y3" : "y";
  if (signal.lines.length) drawn.push(peakLines(rows, peakAxis));
  if (signal.baseline) drawn.push(line("baseline", i => signal.baseline[i], "#222", 1, { yaxis: peakAxis }));
  if (signal.misfit) drawn.push(line("residual of the peak fit", i => signal.misfit[i], GREEN, 0.8, { yaxis: "y2" }));
  const inView = place => (place - x[0]) * (place - x[x.length - 1]) <= 0;
  for (const [name, color, symbol, yaxis] of [
    ["spikes", ORANGE, "x-thin-open", "y"], ["peaks", GREEN, "circle-open", peakAxis],
  ]) {
    const marks = signal[name].filter(mark => inView(mark[0])).slice(0, COLUMNS);
    if (marks.length) drawn.push({
      x: marks.map(m => m[0]), y: marks.map(m => m[1]), text: marks.map(m => m[2]), name, yaxis,
      mode: "markers", marker: { color, symbol, size: 8 }, hoverinfo: "text",
    });
  }
  return drawn;
}

function draw(range) {
  const whole = [signal.x[0], signal.x[signal.x.length - 1]];
  const frame = { showgrid: false, zeroline: false, showline: true, ticks: "outside", automargin: true };
  const panels = signal.slope ? [["xy"], ["xy3"], ["xy2"]] : [["xy"], ["xy2"]];
  const slopeAxis = {
    ...frame, domain: [0.22, 0.57], fixedrange: true, title: { text: signal.slopeLabel },
    ...(range || !signal.slopeLimits ? { autorange: true } : { range: [...signal.slopeLimits] }),
  };
  const rows = visibleRows(range || whole);
  return Plotly.react(chart, traces(rows), {
    ...peakMarks(rows, signal.ofSlope ? "y3" : "y"),
    margin: { t: 36, r: 16, b: 28, l: 60 }, hovermode: "x unified", hoversubplots: "axis",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    grid: { rows: panels.length, columns: 1, subplots: panels },
    xaxis: { ...frame, anchor: "y2", type: signal.isDate ? "date" : "linear", range: [...(range || whole)] },
    yaxis: { ...frame, domain: [signal.slope ? 0.62 : 0.27, 1], fixedrange: true },
    yaxis2: { ...frame, domain: [0, signal.slope ? 0.17 : 0.22], fixedrange: true, title: { text: "residual, ±2 σ" } },
    ...(signal.slope ? { yaxis3: slopeAxis } : {}),
  }, {
    responsive: true, scrollZoom: true, displaylogo: false, doubleClick: "autosize",
    modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
  });
}

function currentRange() {
  const axis = chart.layout.xaxis;
  const place = end => typeof end === "string" ? Date.parse(end.replace(" ", "T") + (end.includes(":") ? "Z" : "")) : end;
  return axis.autorange ? null : axis.range.map(place);
}

function show(index) {
  const before = signal;
  signal = load(page.signals[index]);
  document.title = document.getElementById("name").textContent = signal.label;
  document.getElementById("axis").textContent = signal.axisLabel;
  peakChoice.replaceChildren(
    new Option("all peaks", -1), ...signal.limits.map((_, own) => new Option(`peak ${own + 1}`, own)));
  peakChoice.hidden = !signal.limits.length;
  return draw(before && before.axis === signal.axis ? currentRange() : null);
}

page.signals.forEach((own, index) => choice.add(new Option(own.name, index)));
choice.hidden = page.signals.length < 2;
choice.onchange = () => show(choice.value);
peakChoice.onchange = () => {
  if (peakChoice.value < 0) return draw(null);
  const [start, end] = signal.limits[peakChoice.value], margin = Math.ceil((end - start) / 2) + 2;
  return draw([Math.max(start - margin, 0), Math.min(end + margin, signal.x.length - 1)].map(row => signal.x[row]));
};
document.getElementById("hint").append(" " + page.note);
show(0).then(() => chart.on("plotly_relayout", () => draw(currentRange())));
