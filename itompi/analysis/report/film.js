const controls = document.querySelector(".film .controls");
if (controls) {
  const [button, slider, clock] = controls.children;
  const times = clock.dataset.times.split("|");
  const last = times.length - 1;
  let timer = null;

  const show = (number) => {
    slider.value = number;
    clock.textContent = times[number];
    slider.setAttribute("aria-valuetext", times[number]);
    for (const frames of document.querySelectorAll(".film .frames")) {
      [...frames.children].forEach((frame, index) => frame.toggleAttribute("hidden", index !== number));
    }
  };
  const pause = () => {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  };
  const play = () => {
    if (slider.valueAsNumber === last) show(0);
    button.textContent = "Pause";
    timer = setInterval(() => {
      show(slider.valueAsNumber + 1);
      if (slider.valueAsNumber === last) pause();
    }, Math.min(600, 5000 / last));
  };

  button.addEventListener("click", () => (timer === null ? play() : pause()));
  slider.addEventListener("input", () => {
    pause();
    show(slider.valueAsNumber);
  });
  controls.hidden = false;
}
