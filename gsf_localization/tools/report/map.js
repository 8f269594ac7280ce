
// The plot's plane touches the ellipsoid at data.origin.
const RADIAN = 180 / Math.PI, EQUATOR = 6378137, E2 = 6.69437999014e-3;
const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);

function axesAt(latitude, longitude) {
  const [sinLat, cosLat, sinLon, cosLon] = [latitude, longitude].flatMap((v) => [Math.sin(v / RADIAN), Math.cos(v / RADIAN)]);
  const up = [cosLat * cosLon, cosLat * sinLon, sinLat], normal = EQUATOR / Math.sqrt(1 - E2 * sinLat ** 2);
  return {
    east: [-sinLon, cosLon, 0], north: [-sinLat * cosLon, -sinLat * sinLon, cosLat], up,
    ecef: up.map((v, i) => v * normal * (i === 2 ? 1 - E2 : 1)),
  };
}
const ORIGIN = axesAt(...data.origin);

function toPlane(latitude, longitude) {
  const offset = axesAt(latitude, longitude).ecef.map((v, i) => v - ORIGIN.ecef[i]);
  return [dot(offset, ORIGIN.east), dot(offset, ORIGIN.north)];
}

function toDegrees(east, north) {
  const drop = (east * east + north * north) / (2 * EQUATOR);
  const [x, y, z] = ORIGIN.ecef.map((v, i) => v + east * ORIGIN.east[i] + north * ORIGIN.north[i] - drop * ORIGIN.up[i]);
  return [Math.atan2(z, (1 - E2) * Math.hypot(x, y)) * RADIAN, Math.atan2(y, x) * RADIAN];
}

// Nothing is fetched until the reader switches it on: a request tells the server the place.
class StreetMap {
  constructor() {
    this.isOn = false;
    this.images = new Map();
  }

  paint(plot) {
    if (!this.isOn) return;
    const [latitude, longitude] = toDegrees((plot.x[0] + plot.x[1]) / 2, (plot.y[0] + plot.y[1]) / 2);
    const girth = 2 * Math.PI * EQUATOR * Math.cos(latitude / RADIAN);
    const zoom = Math.min(19, Math.round(Math.log2((girth * plot.scaleX) / 256))), count = 2 ** zoom;
    if (zoom < 6) return;
    const centre = [(longitude + 180) / 360, (1 - Math.asinh(Math.tan(latitude / RADIAN)) / Math.PI) / 2];
    const [columns, rows] = [plot.x, plot.y].map(([low, high], axis) => {
      const half = (0.55 * (high - low)) / girth, first = Math.floor((centre[axis] - half) * count);
      return Array.from({ length: Math.floor((centre[axis] + half) * count) - first + 1 }, (_, i) => first + i);
    });
    for (const x of columns) for (const y of rows) this.tile(plot, zoom, x, y);
  }

  tile(plot, zoom, x, y) {
    const count = 2 ** zoom, place = { z: zoom, x: (x + count) % count, y };
    const address = data.tiles.replace(/\{([xyz])\}/g, (_, name) => place[name]);
    if (!this.images.has(address)) {
      this.images.set(address, Object.assign(new Image(), {
        onload: () => plot.draw(), onerror: () => this.onError(), src: address,
      }));
    }
    const image = this.images.get(address), { pen } = plot;
    if (!image.naturalWidth) return;
    const [corner, right, below] = [[x, y], [x + 1, y], [x, y + 1]].map(([column, row]) => {
      const latitude = Math.atan(Math.sinh(Math.PI * (1 - (2 * row) / count))) * RADIAN;
      const [east, north] = toPlane(latitude, (360 * column) / count - 180);
      return [plot.px(east), plot.py(north)];
    });
    pen.save();
    pen.globalAlpha = 0.6;
    pen.transform(...[right, below].flatMap((point) => point.map((v, i) => v - corner[i])), ...corner);
    pen.drawImage(image, 0, 0, 1, 1);
    pen.restore();
  }
}
