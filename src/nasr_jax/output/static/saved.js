// The page that `nasr search --map` writes: one query's routes, with its data inside.

const { city, scene } = JSON.parse(byId("data").textContent);
const map = new CityMap(city);
const { line } = scene.routes[0];

showCity(city);
showScene(map, scene);
notify(scene.message);
Object.assign(byId("subtitle"), { textContent: scene.title, className: "query" });
map.setPins([line[0], line.at(-1)]);
for (const pin of map.pinElements) pin.inert = true;
document.querySelector("#keys .live").remove();
byId("crosshair").style.opacity = 0;
map.fit();
