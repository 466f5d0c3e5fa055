// Draws the page's figures, in one style.
"use strict";

const AXIS = {
  gridcolor: "#edf0f3", linecolor: "#c4cbd3", zerolinecolor: "#c4cbd3", automargin: true,
  ticklabelstandoff: 4, title: { font: { size: 12.5 }, standoff: 10 },
};
const TEMPLATE = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3e4c59" },
    margin: { l: 68, r: 20, t: 34, b: 44 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { namelength: -1 },
    xaxis: AXIS,
    yaxis: AXIS,
  },
};
const CONFIG = {
  responsive: true, displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

// Plotly reads a number on a date axis in the viewer's time zone, but text as it is written.
function stamp(seconds) {
  return seconds === null ? null : new Date(Math.round(1000 * seconds)).toISOString().slice(0, -1);
}

function onTheClock({ data, layout }) {
  const times = data.flatMap((trace) => trace.x).filter((x) => x !== null);
  const first = times.reduce((a, b) => Math.min(a, b), Infinity);
  const last = times.reduce((a, b) => Math.max(a, b), 0);
  const day = last > 86400 ? "<br>day %-j" : "";
  const xaxis = {
    type: "date", title: { text: last - first > 3 * 86400 ? "Day" : "Time of day" }, hoverformat: `%H:%M:%S${day.replace("<br>", ", ")}`,
    range: first < last ? [stamp(first), stamp(last)] : undefined,
    tickformatstops: [
      { dtickrange: [null, 999], value: "%H:%M:%S.%L" },
      { dtickrange: [999, 59999], value: "%H:%M:%S" },
      { dtickrange: [59999, 86399999], value: `%H:%M${day}` },
      { dtickrange: [86399999, null], value: "%-j" },
    ],
  };
  const shapes = (layout.shapes || []).map((shape) =>
    shape.xref === "paper" ? shape : { ...shape, x0: stamp(shape.x0), x1: stamp(shape.x1) });
  return {
    data: data.map((trace) => ({ ...trace, x: trace.x.map(stamp) })),
    layout: { ...layout, shapes, xaxis: { ...xaxis, ...layout.xaxis, title: xaxis.title } },
  };
}

function draw(element, figure) {
  const { data, layout } = figure.clock ? onTheClock(figure) : figure;
  element.style.height = `${layout.height}px`;
  return Plotly.react(element, data, { ...layout, template: TEMPLATE }, CONFIG);
}

(async function drawPage() {
  const content = JSON.parse(document.getElementById("data").textContent);
  const views = content.ders.names ? derViews(content.ders, draw) : {};
  for (const element of document.querySelectorAll(".figure, [data-view]")) {
    const view = element.dataset.view;
    await (view ? views[view](element) : draw(element, content.figures.shift()));
    await new Promise((resume) => setTimeout(resume)); // lets the reader scroll meanwhile
  }
  document.body.dataset.drawn = "all";
})();
