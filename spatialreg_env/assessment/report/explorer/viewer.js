// The frame that zooms and pans, with its buttons, north arrow and scale bar.
// Leaflet's "latitude" and "longitude" are y and x on the plane of plane.py.

function makeMap(frame, content) {
  const { words } = content;
  const map = L.map(frame, {
    crs: L.CRS.Simple,
    minZoom: -3,
    maxZoom: 8,
    zoomSnap: 0,
    zoomAnimation: false,
    fadeAnimation: false,
    bounceAtZoomLimits: false,
    zoomControl: false,
    keyboardPanDelta: 20,
  });
  map.attributionControl.setPrefix("Leaflet");
  keepAreaInView(map, content);
  addControl(map, "topright", northArrow(content));
  addScaleBar(map, content.ground, words);
  leaveScrollingToThePage(map, frame);
  return map;
}

function addControl(map, position, node) {
  Object.assign(L.control({ position }), { onAdd: () => node }).addTo(map);
}

/** Start with the whole area, follow the frame's size until the reader moves the map, and offer
 * the way back.
 */
function keepAreaInView(map, { boundary, words }) {
  const area = L.latLngBounds([]);
  for (const ring of boundary) {
    for (let i = 0; i < ring.length; i += 2) area.extend([ring[i + 1], ring[i]]);
  }
  let isWhole = true;
  const showWhole = () => {
    // The scale bar stands below the area.
    map.fitBounds(area, { paddingTopLeft: [24, 34], paddingBottomRight: [24, 44], animate: false });
    isWhole = true;
  };
  map.on("movestart", () => (isWhole = false));
  showWhole();
  new ResizeObserver(() => {
    // The frame has no size while the page is printed.
    if (map.getContainer().clientWidth === 0) return;
    const wasWhole = isWhole;
    map.invalidateSize();
    if (wasWhole) showWhole();
  }).observe(map.getContainer());

  const zoom = L.control.zoom({ zoomInTitle: words.zoomIn, zoomOutTitle: words.zoomOut }).addTo(map);
  const button = Object.assign(element("a", "explorer-home"), { href: "#", title: words.wholeArea });
  button.setAttribute("role", "button");
  button.setAttribute("aria-label", words.wholeArea);
  L.DomEvent.disableClickPropagation(button);
  button.addEventListener("click", (event) => {
    event.preventDefault();
    map.closePopup().stop();
    showWhole();
  });
  zoom.getContainer().append(button);
}

function northArrow({ ground, words }) {
  const arrow = element("div", "explorer-north", ground.hasNorth ? "N" : "y");
  arrow.title = ground.hasNorth ? words.north : words.yAxis;
  return arrow;
}

function addScaleBar(map, ground, words) {
  const [label, bar] = [element("span", ""), element("div", "")];
  const update = () => {
    const perPixel = ground.length / map.options.crs.scale(map.getZoom());
    const longest = 130 * perPixel;
    const power = 10 ** Math.floor(Math.log10(longest));
    const length = power * ([5, 2].find((step) => step * power <= longest) ?? 1);
    const isInKilometres = ground.unit === "m" && length >= 1000;
    bar.style.width = `${length / perPixel}px`;
    label.textContent = isInKilometres
      ? `${figure(length / 1000)} km`
      : `${figure(length)} ${ground.unit ?? words.units}`;
  };
  addControl(map, "bottomleft", element("div", "explorer-scale", label, bar));
  map.on("zoom", update);
  update();
}

/** A bare wheel and a single finger scroll the page, as they do everywhere else on it. */
function leaveScrollingToThePage(map, frame) {
  const before = { capture: true, passive: true };
  const keepBareWheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) event.stopPropagation();
  };
  const dragOnlyByMouse = (event) => {
    if (event.pointerType === "mouse") map.dragging.enable();
    else map.dragging.disable();
  };
  frame.parentNode.addEventListener("wheel", keepBareWheel, before);
  frame.parentNode.addEventListener("pointerdown", dragOnlyByMouse, before);
}
