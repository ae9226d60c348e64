// Turns the replies of /api/charts into Plotly figures. Nothing here touches the page.

// As in style.css.
const INK = "#17212b", MUTED = "#586574", GRID = "#e6eaef", PALE = "#c4ccd6", BAND = "rgba(28, 102, 176, 0.17)";
const BLUE = "#1c66b0", VIOLET = "#7a45b8", GREEN = "#1b7f4d", AMBER = "#d07a00", RED = "#c1272d", ORANGE = "#e8590c";
const LEVELS = { cleared: [GREEN, "triangle-up"], warning: [AMBER, "triangle-down"], critical: [RED, "triangle-down"] };
export const TOUCH = matchMedia("(pointer: coarse)").matches;
const NOTE_WIDTH = 40; // letters in a line of a label

// Plotly reads tags in its labels, and people's notes must stay text.
function asText(text) {
  const lines = text.match(new RegExp(`.{1,${NOTE_WIDTH}}(?:\\s|$)|.{${NOTE_WIDTH}}`, "g")) ?? [];
  return lines.map((line) => line.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;")).join("<br>");
}

// The margin grows for a label that is too long for it, which would otherwise lose its first digits.
function axis(more) {
  return { automargin: true, gridcolor: GRID, zerolinecolor: PALE, linecolor: PALE, ...more };
}

// The title stands upright above the axis, which leaves a phone more width.
function layout(title, more) {
  const { annotations = [], ...rest } = more;
  const heading = { text: title, xref: "paper", yref: "paper", x: 0, y: 1, xanchor: "left", yanchor: "bottom", showarrow: false };
  return {
    font: { family: "system-ui, sans-serif", size: 12, color: MUTED },
    margin: { l: 56, r: 12, t: 24, b: 40 },
    showlegend: false,
    hoverlabel: { bgcolor: "#fff", bordercolor: PALE, font: { color: INK }, align: "left" },
    // On a touch screen a drag must scroll the page, and the buttons zoom.
    dragmode: TOUCH ? false : "zoom",
    annotations: [heading, ...annotations],
    ...rest,
  };
}

function timeAxis(chart) {
  return axis({ type: "date", range: [...chart.span], hoverformat: "%Y-%m-%d %H:%M", tickangle: 0 });
}

function placeAxis(chart) {
  if (!chart.chainage) return axis({ ticksuffix: " m", tickformat: "~f" });
  return axis({ tickvals: chart.ticks.map(([at]) => at), ticktext: chart.ticks.map(([, text]) => text), tickangle: 0 });
}

// Both thresholds are always in view, so that noise is not blown up to look like an event.
function changeAxis(chart, ...series) {
  const [warning, critical] = chart.thresholds_percent;
  const values = [-critical, warning / 2, ...series.flat().filter((value) => value !== null)];
  const low = Math.max(Math.min(...values), -100), high = Math.min(Math.max(...values), 100);
  return axis({ range: [low - 0.08 * (high - low), high + 0.16 * (high - low)], fixedrange: true });
}

function thresholds(chart) {
  return [AMBER, RED].map((color, index) => {
    const y = -chart.thresholds_percent[index];
    return { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, width: 1.1, dash: "dash" } };
  });
}

// One closed outline for each unbroken run, since a fill between two lines would bridge their breaks.
function band(chart) {
  const x = [], y = [];
  let run = [];
  for (let index = 0; index <= chart.times.length; index++) {
    if ((chart.low[index] ?? null) !== null) {
      run.push(index);
    } else if (run.length) {
      const back = [...run].reverse();
      x.push(...run.map((i) => chart.times[i]), ...back.map((i) => chart.times[i]), null);
      y.push(...run.map((i) => chart.high[i]), ...back.map((i) => chart.low[i]), null);
      run = [];
    }
  }
  return { x, y, mode: "lines", fill: "toself", fillcolor: BAND, line: { width: 0 }, hoverinfo: "skip" };
}

// Only a result with no neighbour needs a dot to be seen, and hundreds of dots would slow the zooming down.
function lines(chart, name, y, color, dash, text = "") {
  const alone = y.flatMap((value, i) => (value !== null && (y[i - 1] ?? y[i + 1] ?? null) === null ? [i] : []));
  return [
    { x: chart.times, y, text, mode: "lines", line: { color, width: 1.6, dash }, hovertemplate: `${name} %{y:.2f} %${text && "%{text}"}<extra></extra>` },
    { x: alone.map((i) => chart.times[i]), y: alone.map((i) => y[i]), mode: "markers", marker: { color, size: 6 }, hoverinfo: "skip" },
  ];
}

export function history(chart) {
  const details = chart.trains.map((trains, i) => {
    const vs = chart.vs_m_s[i] === null ? "" : `<br>Vs ${chart.vs_m_s[i].toFixed(0)} m/s, shear modulus ${chart.modulus_mpa[i].toFixed(1)} MPa`;
    return vs + (trains > 1 ? `<br>Mean of ${trains} results` : " ");
  });
  const yaxis = changeAxis(chart, chart.low, chart.high, chart.corrected, chart.since_first);
  const height = (share) => yaxis.range[0] + share * (yaxis.range[1] - yaxis.range[0]);
  const marks = (items, share, text, marker) => ({
    x: items.map((item) => item.time), y: items.map(() => height(share)), text: items.map(text), mode: "markers", marker,
    hovertemplate: "%{text}<extra></extra>", cliponaxis: false,
  });
  const looks = chart.alerts.map((alert) => LEVELS[alert.level]);
  const renewals = chart.baselines.map((x) => (
    { type: "line", yref: "paper", x0: x, x1: x, y0: 0, y1: 1, line: { color: MUTED, width: 1.2, dash: "dot" } }
  ));
  const remark = { text: chart.remark, xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false, bgcolor: "#fff" };
  return {
    data: [
      band(chart),
      ...lines(chart, "Change", chart.mean, BLUE, "solid", details),
      ...lines(chart, "Season-corrected", chart.corrected, VIOLET),
      ...lines(chart, "Since the first baseline", chart.since_first, MUTED, "dash"),
      marks(chart.alerts, 0.95, (alert) => `Alert: ${alert.level}`, { size: 10, color: looks.map((look) => look[0]), symbol: looks.map((look) => look[1]) }),
      marks(chart.done, 0.03, (entry) => asText(entry.text), { size: 8, color: INK }),
    ],
    layout: layout("Change of velocity (%)", {
      xaxis: timeAxis(chart), yaxis, hovermode: "x unified", shapes: [...thresholds(chart), ...renewals],
      annotations: chart.remark ? [remark] : [],
    }),
  };
}

export function section(chart, position) {
  const reach = 1.25 * chart.thresholds_percent[1];
  const here = { text: "◀", xref: "paper", x: 1, xanchor: "left", xshift: -3, y: position, showarrow: false, font: { color: INK } };
  const colorbar = {
    orientation: "h", thickness: 7, len: 0.45, x: 1, xanchor: "right", y: 1.02, yanchor: "bottom", xpad: 0, ypad: 0, outlinewidth: 0, nticks: 4,
  };
  return {
    data: [{
      type: "heatmap", x: chart.times, y: chart.places_m, z: chart.cells, zmin: -reach, zmax: reach, colorbar, hoverongaps: true,
      colorscale: [[0, RED], [0.3, "#f4b393"], [0.5, "#fff"], [0.7, "#a7cde4"], [1, BLUE]],
      text: chart.cells.map((row, i) => row.map((cell) => `${chart.labels[i]}: ${cell === null ? "no result" : `${cell.toFixed(1)} %`}`)),
      hovertemplate: "%{text}<br>%{x}<extra></extra>",
    }],
    layout: layout("Change (%)", {
      xaxis: { ...timeAxis(chart), showgrid: false }, yaxis: { ...placeAxis(chart), showgrid: false, zeroline: false, fixedrange: true },
      plot_bgcolor: PALE, annotations: [here], margin: { l: 56, r: 12, t: 38, b: 40 },
    }),
  };
}

export function profiles(chart) {
  // Each position has the levels of its own stretch.
  const levels = [AMBER, RED].map((color, index) => ({
    x: chart.places_m, y: chart.levels_percent.map((both) => -both[index]), mode: "lines", hoverinfo: "skip",
    line: { color, width: 1.1, dash: "dash", shape: "hvh" },
  }));
  return {
    data: chart.dates.map((date, index) => ({
      x: chart.places_m, y: date.profile, text: chart.labels, mode: "lines+markers", marker: { size: 4 },
      line: { color: [BLUE, ORANGE][index], width: 1.6 }, hovertemplate: "%{text}: %{y:.2f} %<extra></extra>",
    })).concat(levels),
    layout: layout("Change since the first baseline (%)", {
      xaxis: placeAxis(chart), yaxis: changeAxis(chart, ...chart.dates.map((date) => date.profile), levels[1].y),
    }),
  };
}

export function picks(chart) {
  return {
    data: chart.dates.map((date, index) => ({
      x: date.frequency_hz, y: date.velocity_m_s, mode: "markers",
      marker: index ? { color: ORANGE, size: 4 } : { color: BLUE, size: 8, symbol: "circle-open" },
      hovertemplate: "%{x:.1f} Hz, %{y:.1f} m/s<extra></extra>",
    })),
    layout: layout("Phase velocity (m/s)", { xaxis: axis({ ticksuffix: " Hz" }), yaxis: axis({}) }),
  };
}
