// The views of the DERs. They share one packed copy of the series, which ders.py makes.
"use strict";

function derViews(ders, draw) {
  // Paul Tol's muted colours and black, which stay distinct for colour-blind readers.
  const COLOURS = ["#332288", "#88ccee", "#44aa99", "#117733", "#999933", "#ddcc77", "#cc6677",
    "#882255", "#aa4499", "#000000"];
  const BLUE = "#0072b2", ORANGE = "#e69f00", RED = "#d55e00";
  const VOLTAGE = "Voltage (pu)", SHARE = "Vars (% of rating)";
  const plain = (name) => name.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
  const add = (parent, tag, properties) =>
    parent.appendChild(Object.assign(document.createElement(tag), properties));

  // Returns a function that gives one row of a packed matrix.
  function unpack({ low, step, width, data }) {
    const bytes = atob(data);
    return (row, scale = 1) => Array.from({ length: width }, (_, column) => {
      const at = 2 * (row * width + column);
      const code = bytes.charCodeAt(at) + 256 * bytes.charCodeAt(at + 1);
      return code === 65535 ? null : scale * (low + step * code);
    });
  }
  const v = ders.v.map(unpack), q = ders.q.map(unpack);
  const curves = ders.pushes.map((push) => push.curve.map((row) => unpack(row)(0)));
  let choose = () => {};

  // A line through each bucket's lowest and highest value.
  function swinging(series, der, scale, colour) {
    const [low, high] = series.map((row) => row(der, scale)), x = [], y = [];
    ders.times_s.forEach((time, i) => {
      const falling = low[i + 1] + high[i + 1] < low[i] + high[i];
      for (const value of new Set(falling ? [high[i], low[i]] : [low[i], high[i]])) {
        x.push(time);
        y.push(value);
      }
    });
    const mode = x.length > 1 ? "lines" : "markers";
    return { x, y, mode, name: plain(ders.names[der]), line: { color: colour, width: 1.3 } };
  }

  // A row for each DER, in which each bucket shows its value furthest from the middle.
  function heat(series, scale, middle, leastReach, title, format) {
    let reach = leastReach;
    const z = ders.by_voltage.map((der) => {
      const [low, high] = series.map((row) => row(der, scale));
      return low.map((value, i) => {
        const furthest = high[i] - middle > middle - value ? high[i] : value;
        if (furthest !== null) reach = Math.max(reach, Math.abs(furthest - middle));
        return furthest;
      });
    });
    return {
      type: "heatmap", x: ders.times_s, y: ders.by_voltage.map((der) => plain(ders.names[der])), z,
      colorscale: ders.colour_scale, zmin: middle - reach, zmax: middle + reach, hoverongaps: false,
      colorbar: { title: { text: title, side: "right" }, thickness: 12, ticksuffix: "  " },
      hovertemplate: `%{y}<br>%{x}<br>%{z:${format}}<extra></extra>`,
    };
  }

  // Two plots on one time axis, so that they zoom together.
  function stacked(upper, lower, upperAxis, lowerAxis, layout) {
    return {
      clock: true,
      data: [...upper, ...lower.map((trace) => ({ ...trace, yaxis: "y2", showlegend: false }))],
      layout: {
        xaxis: { anchor: "y2" },
        yaxis: { ...upperAxis, domain: [0.53, 1] },
        yaxis2: { ...lowerAxis, domain: [0, 0.47] },
        ...layout,
      },
    };
  }
  const axis = (text, hoverformat) => ({ title: { text }, hoverformat });

  async function fleet(element) {
    if (ders.few) {
      const lines = (series, scale) => ders.names.map((_, der) =>
        ({ ...swinging(series, der, scale, COLOURS[der]), legendgroup: `der ${der}` }));
      const axes = [axis(VOLTAGE, ".4f"), axis(SHARE, ".1f")];
      return draw(element, stacked(lines(v, 1), lines(q, 100), ...axes, { height: 560 }));
    }
    const maps = [heat(v, 1, ders.target_pu, 0.01, VOLTAGE, ".4f"), heat(q, 100, 0, 10, SHARE, ".1f")];
    maps.forEach((map, i) => Object.assign(map.colorbar, { len: 0.5, y: i ? 0.235 : 0.765 }));
    const rows = () => ({
      title: { text: `${ders.names.length.toLocaleString("en")} DERs` }, type: "category",
      showticklabels: false, showgrid: false, ticks: "",
    });
    const lower = { ...rows(), matches: "y" };
    await draw(element, stacked([maps[0]], [maps[1]], rows(), lower, { height: 640, margin: { t: 24 } }));
    element.on("plotly_click", ({ points }) => choose(ders.by_voltage[points[0].pointNumber[0]]));
  }

  function curveFigure(der, height) {
    const seen = v.flatMap((row) => row(der)).filter((value) => value !== null);
    const from = Math.min(ders.limits_pu[0], ...seen) - 0.01;
    const to = Math.max(ders.limits_pu[1], ...seen) + 0.01;
    const rating = ders.rating_kvar[der], last = ders.pushes.length - 1;
    const kinds = ders.pushes.map((push) => ders.kinds[push.kind[der]]);
    const data = ders.pushes.map((push, i) => {
      const [reference, deadband, slope, share] = curves[i].map((row) => row[der]);
      const corners = [-1 - slope, -deadband - slope, -deadband, deadband, deadband + slope, 1 + slope];
      return {
        name: push.label, mode: "lines",
        x: corners.map((offset) => reference + offset),
        y: [1, 1, 0, 0, -1, -1].map((sign) => sign * share * rating),
        line: { color: `hsl(207, 75%, ${last ? 76 - (56 * i) / last : 35}%)`, width: 1.8 },
        showlegend: i % Math.ceil((last + 1) / 3) === 0 || i === last,
        hovertemplate: `${push.label} ${plain(kinds[i])}<br>%{x:.4f} pu, %{y:.4~g} kvar<extra></extra>`,
      };
    });
    const covered = {
      type: "rect", yref: "paper", y0: 0, y1: 1, x0: Math.min(...seen), x1: Math.max(...seen),
      fillcolor: "rgba(230,159,0,0.15)", line: { width: 0 }, layer: "below",
    };
    const text = `<b>${plain(ders.names[der])}</b>  ${plain([...new Set(kinds)].join(", "))}`;
    return {
      data,
      layout: {
        height, margin: { l: 56, r: 8, t: 34 }, shapes: seen.length ? [covered] : [],
        title: { text, font: { size: 12.5 }, x: 0, xref: "paper" },
        legend: { orientation: "v", x: 1, xanchor: "right", y: 1, yanchor: "top", bgcolor: "#fff0", font: { size: 11 } },
        xaxis: { ...axis(VOLTAGE), range: [from, to] },
        yaxis: { ...axis("Vars (kvar)"), range: [-1.12 * (rating || 1), 1.12 * (rating || 1)] },
      },
    };
  }

  async function allCurves(element) {
    element.className = "many";
    const cells = ders.names.map(() => add(element, "div"));
    for (const [der, cell] of cells.entries()) await draw(cell, curveFigure(der, 250));
  }

  function seriesFigure(der) {
    const voltage = swinging(v, der, 1, BLUE), known = voltage.y.filter((value) => value !== null);
    const shapes = ders.limits_pu
      .filter((limit) => Math.min(...known) - 0.01 < limit && limit < Math.max(...known) + 0.01)
      .map((limit) => ({
        type: "line", xref: "paper", x0: 0, x1: 1, y0: limit, y1: limit,
        line: { color: RED, width: 1, dash: "dash" },
      }));
    return stacked([voltage], [swinging(q, der, ders.rating_kvar[der], ORANGE)], axis(VOLTAGE, ".4f"),
      axis("Vars (kvar)", ".4~g"), { height: 400, showlegend: false, shapes });
  }

  function one(element, withCurves = false) {
    const select = add(add(element, "label", { textContent: "DER" }), "select");
    ders.names.forEach((name, der) => add(select, "option", { textContent: name, value: der }));
    const pair = add(element, "div", { className: "pair" });
    const series = add(pair, "div"), curve = withCurves && add(pair, "div");
    const show = async (der) => {
      select.value = der;
      await draw(series, seriesFigure(der));
      if (curve) await draw(curve, curveFigure(der, 400));
    };
    select.onchange = () => show(Number(select.value));
    choose = (der) => show(der).then(() => element.scrollIntoView({ block: "nearest" }));
    return show(ders.worst);
  }

  return { fleet, allCurves, one, oneWithCurves: (element) => one(element, true) };
}
