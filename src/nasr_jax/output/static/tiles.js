// OpenStreetMap's tiles. None is requested until the switch is on, and then only while the view rests.

const TILE_SIZE = 256;
const MAX_TILE_ZOOM = 19;
const KEPT_TILES = 300;

class Tiles {
  constructor(onLoad) {
    this.onLoad = onLoad;
    this.images = new Map();
  }

  draw(context, view, width, height, { request }) {
    const zoom = clamp(Math.round(Math.log2(view.scale / TILE_SIZE)), 0, MAX_TILE_ZOOM);
    const count = 2 ** zoom, [right, bottom] = toWorld(view, [width, height]);
    for (let row = Math.max(Math.floor(view.y * count), 0); row < Math.min(bottom, 1) * count; row++) {
      for (let column = Math.floor(view.x * count); column < right * count; column++) {
        const name = `${zoom}/${((column % count) + count) % count}/${row}`;
        const image = this.images.get(name) ?? (request ? this.request(name) : null);
        if (!image?.complete || !image.naturalWidth) continue;
        const [x, y] = toScreen(view, [column / count, row / count]).map(Math.floor);
        context.drawImage(image, x, y, Math.ceil(view.scale / count), Math.ceil(view.scale / count));
      }
    }
  }

  request(name) {
    if (this.images.size >= KEPT_TILES) this.images.delete(this.images.keys().next().value);
    const src = `https://tile.openstreetmap.org/${name}.png`;
    this.images.set(name, Object.assign(new Image(), { onload: this.onLoad, src }));
  }
}
