// Draws the `model` that viewer.py has put before this, and again whenever a control changes.
const view = document.getElementById("viewer");
const controls = document.getElementById("controls");

function draw() {
  const chosen = new FormData(controls);
  const field = chosen.get("field");
  const traces = model.traces.map(({ fields, ...trace }) => ({
    ...trace,
    opacity: chosen.has("clear") ? 0.3 : 1,
    ...(field in fields && {
      color: undefined,
      intensity: fields[field],
      coloraxis: "coloraxis",
      hovertemplate: `${trace.hovertemplate}<br>${field} = %{intensity:.4g}`,
    }),
  }));
  Plotly.react(view, traces, { ...model.layout, coloraxis: model.scales[field] }, model.config);
}

// Without scripts, or without 3D graphics, the view stays hidden and the pictures serve.
if (document.createElement("canvas").getContext("webgl")) {
  view.parentNode.hidden = false;
  controls.onchange = draw;
  draw();
}
