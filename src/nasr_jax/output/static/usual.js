// The chosen driver's usual places. They may show a home, so they are asked for only while their list is open.

const ROUTES_FROM_A_PLACE = 3;

let usualPlacesOf = "";

async function showUsualPlaces() {
  const { value, dataset } = byId("user").selectedOptions[0], isKnown = Boolean(value) && !dataset.unknown;
  const user = isKnown && byId("usual").open ? value : "";
  byId("usual").hidden = !isKnown;
  if (user === usualPlacesOf) return;
  usualPlacesOf = user;
  listPlaces([]);
  if (!user) return;
  const answer = await ask("places", { user }).catch((error) => error);
  if (user !== usualPlacesOf) return;
  if (answer instanceof Error) {
    usualPlacesOf = "";
    return showFailure(answer, () => search());
  }
  const { places, total } = answer;
  listPlaces(places);
  if (!total) byId("usual-places").append(element("small", "This driver has been nowhere twice."));
  if (total > places.length) byId("usual-places").append(element("small", `These are the most visited of ${total}.`));
  if (total) map.fit(map.usualPlaces);
}

function listPlaces(places) {
  const nameOf = (place) => place.street || "An unnamed road";
  const routeButton = (from, { to, trips, leaves_at, duration_s }) => {
    const button = element("button", `To ${to + 1}. ${nameOf(places[to])}`);
    button.append(element("small", `${trips} trips, around ${leaves_at}, ${durationText(duration_s)}`));
    button.onclick = () => {
      setPlace("from", from.location);
      setPlace("to", places[to].location);
      for (const id of HEADINGS) byId(id).value = "";
      search({ fit: true });
    };
    return button;
  };
  const rows = places.map((place) => {
    const visits = element("small", `${place.visits} visits, last on ${place.last_visit.slice(0, 10)}`);
    const buttons = place.routes.slice(0, ROUTES_FROM_A_PLACE).map((route) => routeButton(place, route));
    return element("li", element("b", nameOf(place)), visits, ...buttons);
  });
  byId("usual-places").replaceChildren(...rows);
  map.usualPlaces = places.map((place) => map.project(place.location));
  map.redraw();
  showLegend(map);
}
